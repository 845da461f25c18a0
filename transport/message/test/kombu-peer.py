"""kombu as a publisher, a caller and a server. Usage: kombu-peer.py publish|call|serve URL QUEUE"""

import datetime
import decimal
import json
import sys

from kombu import Connection, Queue
from kombu.common import send_reply

command, url, queue = sys.argv[1:]
person = {"name": "Zoë"}
every_header = {
    "small": 1,
    "large": 2**40,
    "negative": -(2**40),
    "float": 0.5,
    "decimal": decimal.Decimal("1.25"),
    "none": None,
    "time": datetime.datetime(2026, 1, 2, 3, 4, 5),
    "nested": {"list": [True, "ë", b"\xff"]},
}
messages = {
    "json": (person, {}),
    "text": ("Zoë", {}),
    "bytes": (b"\xff\x00", {}),
    "raw text": ("Zoë", {"serializer": "raw"}),
    "yaml": ("name: Zoë", {"content_type": "application/x-yaml"}),
    "latin-1": ("Zoë", {"content_type": "text/plain", "content_encoding": "latin-1"}),
    "utf-16": ('"Zoë"', {"content_type": "application/json", "content_encoding": "utf-16"}),
    "zlib json": (person, {"compression": "gzip"}),
    "zlib bytes": (b"\xff\x00", {"compression": "zlib"}),
    "zlib latin-1": ("Zoë", {"content_type": "text/plain", "content_encoding": "latin-1", "compression": "zlib"}),
    "bzip2": (person, {"compression": "bzip2"}),
    "pickle": (person, {"serializer": "pickle"}),
    "properties": (person, {"headers": every_header, "expiration": 600.5, "timestamp": 1767323045, "reply_to": "nobody"}),
}

with Connection(url, transport_options={"confirm_publish": True}) as connection:
    producer = connection.Producer()
    if command == "publish":
        for name, (body, options) in messages.items():
            producer.publish(body, routing_key=queue, message_id=name, **options)
    elif command == "call":
        replies = Queue(exclusive=True)(connection)
        replies.declare()

        def show(body, message):
            print(json.dumps([message.properties["correlation_id"], body]))

        with connection.Consumer([replies], callbacks=[show], no_ack=True, auto_declare=False):
            producer.publish(
                person, routing_key=queue, compression="gzip", reply_to=replies.name, correlation_id="7", expiration=30
            )
            connection.drain_events(timeout=30)
    else:

        def answer(body, message):
            send_reply("", message, {"got": body}, producer, compression="gzip")

        with connection.Consumer([Queue(queue, no_declare=True)], callbacks=[answer], no_ack=True):
            connection.drain_events(timeout=30)
