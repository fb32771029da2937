"""Time the links that `benchmarks.release` sends, with whichever mqlink is first on the path.

It reads one request a line as JSON, and answers each with a line of JSON. It uses only names that 0.2.0 has.
"""

import json
import resource
import sys
import time

import mqlink
from mqlink import codes, schemes


def build(request: dict) -> mqlink.RelayLink | mqlink.DiamondLink:
    scheme_name, scheme_options = request["scheme"]
    code_name, code_options = request["code"]
    link_class = getattr(mqlink, request["topology"])
    return link_class(
        scheme=getattr(schemes, scheme_name)(**scheme_options),
        code=getattr(codes, code_name)(**code_options),
        **request["options"],
    )


def main() -> None:
    links = {}
    for line in sys.stdin:
        request = json.loads(line)
        if line not in links:
            links[line] = build(request)
        link = links[line]
        blocks = request["blocks"]
        start = time.perf_counter()
        result = mqlink.sweep(link, [request["snr_db"]], target_errors=blocks, max_blocks=blocks, progress=False)
        seconds = time.perf_counter() - start
        answer = {"rate": blocks * link.k / seconds / 1e6, "bler": result.rows()[0]["bler"]}
        answer["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
