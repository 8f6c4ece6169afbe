"""A Flower app whose clients answer a lesson with its start, as one flat array."""

import json
import time
from pathlib import Path

import numpy as np
from flwr.app import ArrayRecord, Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp

client = ClientApp()
server = ServerApp()


@client.train()
def train(message: Message, context: Context) -> Message:
    (lesson,) = message.content.array_records["lesson"].to_numpy_ndarrays()
    upload = lesson[: int(context.run_config["up-bytes"]) // 4]
    return Message(RecordDict({"upload": ArrayRecord([upload])}), reply_to=message)


@server.main()
def coordinate(grid: Grid, context: Context) -> None:
    settings = context.run_config
    while len(nodes := list(grid.get_node_ids())) < int(settings["clients"]):
        time.sleep(0.5)
    values = np.random.default_rng(0).standard_normal(int(settings["down-bytes"]) // 4, dtype=np.float32)
    seconds = []
    for number in range(int(settings["rounds"])):
        total = np.zeros(int(settings["up-bytes"]) // 4, dtype=np.float32)
        started = time.perf_counter()
        lesson = RecordDict({"lesson": ArrayRecord([values])})
        awaited = set(grid.push_messages([Message(lesson, node, "train", group_id=str(number)) for node in nodes]))
        # Flower's own send_and_receive would sleep for three seconds between looks.
        while awaited:
            for reply in grid.pull_messages(awaited):
                total += reply.content.array_records["upload"].to_numpy_ndarrays()[0]
                awaited.remove(reply.metadata.reply_to_message_id)
            time.sleep(0.1 if awaited else 0)
        seconds.append(time.perf_counter() - started)
        np.testing.assert_allclose(total, len(nodes) * values[: len(total)], rtol=1e-4)
    Path(str(settings["out"])).write_text(json.dumps(seconds))
