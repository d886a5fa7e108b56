import json

import pytest

from estimators.errors import EstimatorError
from estimators.networks.network import Network
from tests.estimators.networks.cell import trained


@pytest.mark.parametrize("kind", ["fnn", "dffnn", "narx"])
def test_a_network_survives_json_exactly(kind):
    text = json.dumps(trained(kind).to_json(), allow_nan=False)
    assert Network.from_json(json.loads(text), "net.json") == trained(kind)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (["format"], "onnx", "not a network"),
        (["format"], "cellbench-model", "it is a cell model"),
        (["version"], 2, "newer network, of format version 2"),
        (["version"], "1", "corrupt network: version"),
        (["kind"], "lstm", "corrupt network: kind"),
        (["kind"], "narx", "24 weights"),
        (["window_s"], 0, "window_s"),
        (["soc", "low"], 5.0, "low is above high"),
        (["inputs", 0, "name"], "soc", "inputs.0.name"),
        (["inputs", 1, "half_span"], 0.0, "inputs.1.half_span"),
        (["layers", 0, "weights", 3, 1], float("nan"), "layers.0.weights.3.1"),
        (["layers", 0, "weights", 3, 1], 1e300, "layers.0.weights.3.1"),
        (["layers", 0, "weights", 3, 1], "__import__('os')", "layers.0.weights.3.1"),
        (["layers", 0, "weights", 3], [0.1], "5 weights"),
        (["layers", 0, "biases"], [0.0], "one bias"),
        (["layers", 1], {"weights": [[0.0] * 55] * 2, "biases": [0.0] * 2}, "one neuron"),
        (["layers", 0, "biases"], [0.0] * 100_000, "oversized network.*256"),
        (["layers"], [], "corrupt network: layers"),
        (["py/object"], "os.system", "py/object"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_with_its_cause(path, value, words):
    document = part = trained("fnn").to_json()
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    with pytest.raises(EstimatorError, match=rf"^net\.json is .*{words}"):
        Network.from_json(document, "net.json")


@pytest.mark.parametrize("document", [None, [], {}, "network"])
def test_other_json_is_not_a_network(document):
    with pytest.raises(EstimatorError, match="not a network"):
        Network.from_json(document, "net.json")
