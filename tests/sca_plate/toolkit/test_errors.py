import pickle

from sca_plate.toolkit import InputError, suggest


def test_a_key_grows_outwards():
    error = InputError("too big.", "diameter").under("holes", 0).under("cell")
    assert str(error) == "cell.holes.0.diameter: too big."
    assert str(InputError("too big.").under("")) == "too big."


def test_an_error_crosses_processes():
    error = pickle.loads(pickle.dumps(InputError("too big.", "E")))
    assert (error.problem, error.key) == ("too big.", "E")


def test_suggestions():
    assert suggest("STEL", ["Steel", "resin"]) == "Did you mean 'Steel'?"
    assert suggest("zzz", ["steel", 4]) == "Choose from: steel, 4."
    assert suggest("zzz", []) == "None is defined."
    assert suggest("zzz", range(1000)).endswith("23, ...")
