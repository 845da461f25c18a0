"""A Celery worker in a time zone of its own, which reports what it does as lines of JSON."""

import json
import os
import sys
import time

from celery import Celery, signals

app = Celery("worker", broker=sys.argv[1])
app.conf.timezone = "Asia/Tokyo"
# Its queues are transient and not exclusive, which RabbitMQ 4.3 refuses.
app.conf.worker_enable_remote_control = False


def report(**fields):
    os.write(3, (json.dumps(fields) + "\n").encode())


@app.task(name="tasks.record", bind=True)
def record(self, *args, **kwargs):
    request = self.request
    if kwargs.get("flaky") and request.retries == 0:
        raise self.retry(countdown=0)
    fields = {name: getattr(request, name) for name in ("id", "correlation_id", "retries", "timelimit")}
    report(args=args, kwargs=kwargs, at=time.time() * 1000, **fields)


@signals.task_revoked.connect
def revoked(request, expired, **_):
    report(id=request.id, expired=expired)


app.worker_main(["worker", "--pool=solo", "--without-gossip", "--without-mingle", "--without-heartbeat", "-l", "ERROR"])
