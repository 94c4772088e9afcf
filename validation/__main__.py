"""Compare penreg with R, live where R has the package and from the records otherwise."""

import argparse
import sys

from validation import references
from validation.cases import all_cases
from validation.compare import PASSING, differences, verdict


def main():
    """Print one row for each case, and return 1 if any disagrees or has no reference."""
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--only", default="", help="run the cases whose names contain this")
    parser.add_argument("--require-live", default="", help="packages that must not be replayed")
    parser.add_argument("--record", action="store_true", help="record the packages that run live")
    options = parser.parse_args()

    cases = [case for case in all_cases() if options.only in f"{case.package} {case.name}"]
    packages = {case.package: references.why_not_live(case.package) for case in cases}
    failed, fresh = 0, {}
    print(f"{'case':46}{'reference':28}{'result':9}largest differences")
    for case in cases:
        if packages[case.package] is None:
            reference = references.live(case)
            fresh.setdefault(case.package, []).append((case, reference))
        elif case.package in options.require_live.split(","):
            reference = None
        else:
            reference = references.recorded(case)
        if reference is None:
            source, result, found = case.package, "MISSING", {}
        else:
            source = (
                f"{case.package} {reference.version} {'live' if reference.live else 'recorded'}"
            )
            found = differences(case, reference.outputs)
            result = verdict(found)
        failed += result not in PASSING
        details = ", ".join(f"{name} {value:.0e}" for name, value in found.items())
        print(f"{case.name:45} {source:28}{result:9}{details}", flush=True)
    if options.record:
        for package, pairs in fresh.items():
            references.record(package, pairs, [case.name for case in all_cases()])
    for package, reason in packages.items():
        if reason:
            print(f"{package} was not run live: {reason}.")
    print(f"{len(cases) - failed} passed, {failed} failed")
    return int(failed > 0 or not cases)


if __name__ == "__main__":
    sys.exit(main())
