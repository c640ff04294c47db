from pathlib import Path

import jobs
from celery import Celery
from prometheus_client import generate_latest

app = Celery(broker="filesystem://")
app.conf.broker_transport_options = {
    "data_folder_in": "queue",
    "data_folder_out": "queue",
    "control_folder": "control",
    "polling_interval": 0.05,
}


def answer(name, text):
    Path(f"{name}.new").write_text(text)
    Path(f"{name}.new").rename(name)


@app.task(name="work")
def work(name):
    answer(name, jobs.work())


@app.task(name="scrape")
def scrape(name):
    answer(name, generate_latest().decode())


get_stuck = app.task(name="stuck")(jobs.get_stuck)
