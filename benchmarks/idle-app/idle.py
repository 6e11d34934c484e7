"""Empty messages to four nodes and back. Each node first imports the configured module."""

import time
from importlib import import_module

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp

client = ClientApp()
server = ServerApp()


@client.train()
def train(message: Message, context: Context) -> Message:
    import_module(str(context.run_config["module"]))
    return Message(RecordDict(), reply_to=message)


@server.main()
def main(grid: Grid, context: Context) -> None:
    while len(nodes := list(grid.get_node_ids())) < 4:
        time.sleep(0.2)
    for _ in range(int(context.run_config["rounds"])):
        began = time.perf_counter()
        replies = grid.send_and_receive([Message(RecordDict(), node, "train") for node in nodes])
        if sum(reply.has_content() for reply in replies) == len(nodes):
            print(f"Idle round: {time.perf_counter() - began}", flush=True)
