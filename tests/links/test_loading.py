"""`mqlink.load`, and Keras's own loader after a plain import."""

import shutil
import zipfile

import keras
import numpy as np
import pytest

import mqlink
import tests.schemes.own  # noqa: F401  (registers the layers of a sample)
from tests.support import ROOT, python, random_bits, relay

SAMPLES = sorted((ROOT / "tests" / "formats").glob("*/link.keras"))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.parent.name)
def test_every_format_opens(path):
    link = mqlink.load(str(path))
    bits = random_bits(5, link.k)
    assert np.array_equal(link([bits, 20.0]), bits)


@pytest.mark.parametrize("imports", ["import mqlink, keras", "import keras, mqlink"])
def test_keras_loads_a_link_after_a_plain_import(imports):
    program = f"""
{imports}
import sys
assert "mqlink.links" not in sys.modules
link = keras.models.load_model({str(SAMPLES[0])!r})
print(isinstance(link, mqlink.links.Link), keras.saving.get_registered_object("mqlink>RelayLink") is mqlink.RelayLink)
"""
    done = python(program)
    assert done.stdout.split() == ["True", "True"], done.stderr


def test_a_class_of_ones_own_is_named_until_it_is_given(tmp_path):
    class Cut(keras.layers.Layer):
        def call(self, inputs):
            return keras.ops.cast(inputs[0] < 0, "int32")

    relay(replace={"relay": Cut()}).save(tmp_path / "link.keras")
    # This process remembers the classes that it has saved, so the file is made to name one that it has not.
    with zipfile.ZipFile(tmp_path / "link.keras") as saved, zipfile.ZipFile(tmp_path / "other.keras", "w") as other:
        for name in saved.namelist():
            other.writestr(name, saved.read(name).replace(b'"Cut"', b'"Slicer"'))
    with pytest.raises(ValueError, match=r"needs your own Slicer.*custom_objects=\{'Slicer': Slicer\}"):
        mqlink.load(tmp_path / "other.keras")
    assert isinstance(mqlink.load(tmp_path / "other.keras", {"Slicer": Cut}).get_layer("relay"), Cut)


def test_what_is_not_a_saved_link_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no file .*missing\.keras"):
        mqlink.load(tmp_path / "missing.keras")
    (tmp_path / "text.keras").write_text("[channel]")
    for path in (tmp_path / "text.keras", tmp_path):
        with pytest.raises(ValueError, match="is not a saved link"):
            mqlink.load(path)
    keras.Sequential([keras.Input((2,)), keras.layers.Dense(1)]).save(tmp_path / "dense.keras")
    with pytest.raises(ValueError, match="a Keras model that is not a link"):
        mqlink.load(tmp_path / "dense.keras")
    with pytest.raises(ValueError, match="Rename it"):
        mqlink.load(shutil.copy(SAMPLES[0], tmp_path / "link.zip"))
