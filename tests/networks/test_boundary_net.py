import numpy as np

from PREEMACS.networks import backend, boundary_net
from PREEMACS.networks.boundary_net import CHANNELS, trained_boundary_net
from PREEMACS.networks.convolution import whole_blocks


def test_slabs_give_what_the_whole_volume_does(rng, monkeypatch):
    monkeypatch.setattr(boundary_net, "SLAB_VOXELS", 1)
    channels, model = rng.normal(size=(29, 14, 11, CHANNELS)).astype("f4"), trained_boundary_net()
    padded = whole_blocks(channels, 4)
    whole = [model(padded[None, ::s, ::s, ::s]).numpy()[0, ::s, ::s, ::s][:29, :14, :11] for s in (1, -1)]
    assert np.allclose(boundary_net.BoundaryNet(model).opposite_views(channels), whole, atol=1e-3)


def test_any_gpu_is_shared_and_keeps_full_precision(monkeypatch):
    calls, config = [], backend.tf.config
    monkeypatch.setattr(config, "list_physical_devices", lambda _: ["a GPU"])
    for name in ("set_memory_growth", "enable_tensor_float_32_execution"):
        monkeypatch.setattr(config.experimental, name, lambda *arguments: calls.append(arguments))
    backend._prepare_gpus()
    assert calls == [(False,), ("a GPU", True)]
