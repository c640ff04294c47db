import jobs
from fastapi import FastAPI
from fastapi.responses import PlainTextResponse
from prometheus_fastapi_instrumentator import Instrumentator

app = FastAPI()
Instrumentator(should_instrument_requests_inprogress=True).instrument(app).expose(app)
app.get("/work", response_class=PlainTextResponse)(jobs.work)
app.get("/stuck")(jobs.get_stuck)
