"""Downloads the public data that a folder lacks, and checks every file against its checksum."""

import argparse
import hashlib
import json
import re
import sys
from functools import cache
from pathlib import Path
from urllib.request import Request, urlopen

from sources import SOURCES, text

DEFAULT_FOLDER = Path(__file__).parents[2] / "build/benchmark-data"
CHECKSUMS = Path(__file__).parent / "known/checksums.json"
WORD = re.compile(r'[^\s,;"]+')
PATIENCE_SECONDS = 60


class Unusable(Exception):
    """A file cannot be had, or is not the one that the published tables were made from."""


def checksum(content):
    """SHA-256 of the values in order. Copies differ in line ends, quotes and trailing zeros."""
    return hashlib.sha256(" ".join(map(_canonical, WORD.findall(content))).encode()).hexdigest()


def _canonical(word):
    try:
        return repr(float(word))
    except ValueError:
        return word


def download(url, mirror=None):
    if mirror:
        url = f"{mirror.rstrip('/')}/{url.partition('://')[2]}"
    try:
        request = Request(url, headers={"User-Agent": "distpriv-benchmarks"})
        with urlopen(request, timeout=PATIENCE_SECONDS) as answer:
            return answer.read()
    except Exception as error:  # a broken transfer is no OSError
        raise Unusable(f"cannot download {url}: {error}") from error


def provide(path, source, expected, get):
    """See to it that the file is there and right, and say how. Without `get`, only look."""
    if present := path.exists():
        content = text(path.read_bytes())
    elif get is None:
        raise Unusable("missing")
    else:
        downloads = [get(url) for url in (source.url, *source.more_urls)]
        try:
            content = source.convert(*downloads)
        except Exception as error:
            raise Unusable(f"cannot convert {source.url}: {error!r}") from error
    same = checksum(content) == expected
    if not same and not source.changes:
        if present:
            raise Unusable("wrong checksum; delete the file to fetch it again")
        kept = _write(path.with_name(f"{path.name}.rejected"), content)
        raise Unusable(f"wrong checksum; what {source.url} gave is in {kept}")
    if not present:
        _write(path, content)
    how = "present" if present else "fetched"
    return how if same else f"{how}, but another edition than ours: its figures will differ"


def _write(path, content):
    """All or nothing, so that an interrupted run leaves no half file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.part")
    draft.write_bytes(content.encode())
    return draft.replace(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER, help="the folder")
    parser.add_argument("--check", action="store_true", help="download nothing")
    parser.add_argument("--mirror", metavar="URL", help="ask for URL/HOST/PATH, not the publisher")
    arguments = parser.parse_args(arguments)
    get = None if arguments.check else cache(lambda url: download(url, arguments.mirror))
    expected, failed = json.loads(CHECKSUMS.read_text()), 0
    for name, source in SOURCES.items():
        try:
            outcome = provide(arguments.data / name, source, expected[name], get)
        except (Unusable, OSError) as error:
            outcome, failed = f"FAILED: {error}", failed + 1
        print(f"{name:<36} {outcome}", flush=True)
    print(f"{len(SOURCES) - failed} of {len(SOURCES)} files are ready in {arguments.data}.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
