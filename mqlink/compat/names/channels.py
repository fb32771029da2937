"""Old names in `options` and `channels`."""

from mqlink.compat.renames import Renames

RENAMES = Renames(
    modules={
        "channels.captures.mat": "channels.captures.formats.mat",
        "channels.captures.npy": "channels.captures.formats.npy",
        "channels.captures.raw": "channels.captures.formats.raw",
        "channels.captures.sigmf": "channels.captures.formats.sigmf",
        "channels.captures.text": "channels.captures.formats.text",
        "channels.captures.wav": "channels.captures.formats.wav",
        "channels.knowledge": "channels.state",
        "options.channel": "channels.channel",
        "options.noise": "channels.noise",
        "options.recording": "channels.captures.recording",
    },
    names={
        "channels.fading": {"Fading": "compat.fading:Fading"},
        "channels.state": {"Knowledge": "channels.state:PairState"},
        "options": {"Channel": "channels:Channel", "Noise": "channels:Noise"},
    },
)
