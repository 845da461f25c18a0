"""Publishes and reads messages whose properties are given as bytes, so that no codec stands in between.

    raw-client.py URL publish EXCHANGE   reads a JSON list of {key, properties, body}, the last two in hex
    raw-client.py URL read QUEUE         takes every message, and prints such a list
"""

import json
import sys

import pika


def keep_bytes(properties, encoded, offset=0):
    properties.raw = encoded[offset:]


pika.BasicProperties.decode = keep_bytes
pika.BasicProperties.encode = lambda properties: [properties.raw]

url, command, name = sys.argv[1:]
with pika.BlockingConnection(pika.URLParameters(url)) as connection:
    channel = connection.channel()
    if command == "publish":
        channel.confirm_delivery()
        for message in json.load(sys.stdin):
            properties = pika.BasicProperties()
            properties.raw = bytes.fromhex(message["properties"])
            channel.basic_publish(name, message["key"], bytes.fromhex(message["body"]), properties)
    else:
        taken = iter(lambda: channel.basic_get(name, auto_ack=True), (None, None, None))
        json.dump([{"key": m.routing_key, "properties": p.raw.hex(), "body": b.hex()} for m, p, b in taken], sys.stdout)
