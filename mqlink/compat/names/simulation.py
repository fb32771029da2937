"""Old names in `simulation`, and in what is built on it."""

from mqlink.compat.renames import Renames

RENAMES = Renames(
    modules={
        "cli.progress": "progress",
        "config.designed": "compat.designed",
        "config.designed_codes": "designing.long_codes",
        "old_names": "compat.importer",
        "simulation.behaviour": "simulation.storage.behaviour",
        "simulation.engine": "simulation.running.engine",
        "simulation.ergodic_limit": "simulation.limits.ergodic_limit",
        "simulation.evidence": "simulation.searching.evidence",
        "simulation.first_release": "compat.first_release",
        "simulation.guides": "simulation.limits.guides",
        "simulation.merge": "simulation.storage.merge",
        "simulation.models": "simulation.sources.models",
        "simulation.outage": "simulation.limits.outage",
        "simulation.pools": "simulation.running.pools",
        "simulation.replay": "simulation.storage.replay",
        "simulation.sanity": "simulation.running.sanity",
        "simulation.scheme_rate": "simulation.limits.scheme_rate",
        "simulation.searches": "simulation.searching.search",
        "simulation.settings": "simulation.running.settings",
        "simulation.shipping": "simulation.running.shipping",
        "simulation.signature": "simulation.sources.signature",
        "simulation.store": "simulation.storage.store",
        "simulation.sweeps": "simulation.running.sweeps",
        "simulation.threshold": "simulation.searching.threshold",
        "simulation.waterfall": "simulation.searching.waterfall",
    },
    names={
        "cli.console": {"printable": "options.text:printable"},
        "simulation.running.sweeps": {
            name: f"simulation.running.settings:{name}" for name in ("RateNames", "SNRSweep")
        },
        "simulation.sources": {
            "BlueprintSource": "simulation.sources.blueprints:BlueprintSource",
            "Facts": "compat.facts:Facts",
            "LINKS_KEPT": "simulation.sources.cache:LINKS_KEPT",
        },
    },
    # Each of these packages was once a module.
    fallbacks={
        "simulation.limits": "simulation.limits.information_limit",
        "simulation.sources": "simulation.sources.source",
    },
    members={
        "simulation.counts:Counts": {"layers": "streams"},
        "compat.facts:Facts": {"layers": "streams"},
        "simulation.report:Result": {"layers": "streams"},  # the manifests of 0.1.0 have that key
    },
    keywords={
        "simulation.counts:Counts.of": {"layers": "streams"},
        "simulation.report:Result.row": {"layers": "streams"},
    },
    extensions={
        "simulation": "compat.old_stores",
        "simulation.report": "compat.facts",
    },
)
