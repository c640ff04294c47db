import os

import jobs
from flask import Flask
from prometheus_flask_exporter import PrometheusMetrics
from prometheus_flask_exporter.multiprocess import GunicornInternalPrometheusMetrics

app = Flask(__name__)
is_multiprocess = "PROMETHEUS_MULTIPROC_DIR" in os.environ
metrics = (GunicornInternalPrometheusMetrics if is_multiprocess else PrometheusMetrics)(app)
metrics.info("app_info", "The release.", version="1")
app.get("/work")(jobs.work)
app.get("/stuck")(jobs.get_stuck)
