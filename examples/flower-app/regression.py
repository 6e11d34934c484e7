"""An ordinary Flower app, in which one line puts the averaging on the air.

flwr run examples/flower-app --stream
"""

import numpy as np
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp

from airfl.channel import Radio, Scenario
from airfl.strategies import AirComp

TRUTH = np.linspace(-1, 1, 20)

client = ClientApp()
server = ServerApp()


@client.train()
def train(message: Message, context: Context) -> Message:
    """One step of least squares on this node's data. It knows nothing of the radio."""
    rng = np.random.default_rng(int(context.node_config["partition-id"]))
    inputs = rng.standard_normal((rng.integers(100, 200), len(TRUTH)))
    (weights,) = message.content.array_records["arrays"].to_numpy_ndarrays()
    weights = weights - 0.5 * inputs.T @ (inputs @ (weights - TRUTH)) / len(inputs)
    metrics = MetricRecord({"num-examples": len(inputs)})
    content = RecordDict({"arrays": ArrayRecord([weights]), "metrics": metrics})
    return Message(content, reply_to=message)


@server.main()
def main(grid: Grid, context: Context) -> None:
    """With FedAvg, the first line would be: strategy = FedAvg(fraction_evaluate=0)."""
    strategy = AirComp(Radio("active-ris-joint", Scenario(elements=64)), fraction_evaluate=0)
    start = ArrayRecord([np.zeros(len(TRUTH))])
    result = strategy.start(grid, start, num_rounds=int(context.run_config["rounds"]))
    (weights,) = result.arrays.to_numpy_ndarrays()
    print(f"Distance from the true weights: {np.linalg.norm(weights - TRUTH):.4f}")
