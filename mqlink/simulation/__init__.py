"""The machinery of Monte Carlo sweeps: batches, stopping rules, the store of counts, and threads or a cluster.

To simulate a link, use `mqlink.sweep` or `mqlink.threshold`. The names here are for tools that need more control:

- A `Source` is a link as a sweep sees it, and `source_for` makes one.
- A `Point` is a source at one SNR. It adds up `Counts` until its `StopRule` is met.
- A `Sweep` runs points, and gives a `Report`. `SNRSweep` makes the points, and `Overlays` chooses the theory.
- A `Store` keeps a folder's counts, so that a run can resume. `merge_runs` adds up several folders.

Inside the package, each part imports only those above it in this list:

- `sources`: a link as a sweep sees it.
- `counts`, `points`, `figure` and `report`: error counts, one point of a curve, the figure's options, and the results.
- `storage`: the store of counts, and resuming, merging and replaying from it.
- `limits`: the theory beside a curve.
- `searching`: thresholds and waterfalls, whose SNRs are chosen as the counts come in.
- `running`: whole sweeps, on threads or on a cluster.
"""

from mqlink.simulation.counts import Counts, StopRule, clopper_pearson
from mqlink.simulation.points import Point
from mqlink.simulation.report import Report
from mqlink.simulation.running.settings import Overlays, SNRSweep
from mqlink.simulation.running.sweeps import Interrupted, Sweep
from mqlink.simulation.sources.blueprints import BlueprintSource
from mqlink.simulation.sources.models import source_for
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage.merge import merge_runs
from mqlink.simulation.storage.store import Store, StoreError

__all__ = [
    "BlueprintSource",
    "Counts",
    "Interrupted",
    "Overlays",
    "Point",
    "Report",
    "SNRSweep",
    "Source",
    "StopRule",
    "Store",
    "StoreError",
    "Sweep",
    "clopper_pearson",
    "merge_runs",
    "source_for",
]
