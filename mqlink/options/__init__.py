"""Validated options, which serve both a Python call and a config's table.

Every channel, scheme and code is an `Options` object. A bad value raises an `OptionError` that names its key, and a
`Note` is a warning about a result. `within` and `suggestion` help a class of your own to write such errors. This
package does not load TensorFlow.
"""

from mqlink.options.base import Note, OptionError, Options, suggestion, within

__all__ = ["Note", "OptionError", "Options", "suggestion", "within"]
