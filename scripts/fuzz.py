"""Fuzz wlq's own parsers with atheris. Any input must give a result or an InputError.

Run it with `make fuzz`. The first argument is tables, plants or designs; the rest are libFuzzer's.
"""

import json
import os
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import atheris

with atheris.instrument_imports(include=["wlq.tables", "wlq.files", "wlq.support"]):
    import wlq
    from wlq.files.plants import read_plant

ROOT = Path(__file__).parents[1]
OPTIONS = [{}, {"missing": [-9999]}, {"columns": 1}, {"dt": 2.0}, {"header": 1, "decimal": ","}]
SEEDS = [
    "entity_id,state,last_changed\n"
    + "".join(f"{name},{t}.5,2031-04-17T08:0{t}:04Z\n" for name in "ab" for t in range(4)),
    "".join(f"16:42:0{t}.384 -> T:18.{t},H:4{t}\n" for t in range(4)),
    "MTU;P\n" + "".join(f"17.02.2031 0{t}:00 - 17.02.2031 0{t}:30;{t},5 kW\n" for t in range(4)),
    "# name: a\n# type: matrix\n# rows: 2\n# columns: 1\n1\n2\n# name: t\n# type: range\n0 1 1\n",
]


def table(path, size):
    wlq.read_samples(path, **OPTIONS[size % len(OPTIONS)])


def design(path, _size):
    with suppress(ValueError, RecursionError, KeyError, TypeError, AttributeError):
        fields = json.loads(path.read_bytes())
        fields.pop("checksum")  # It would hide the rest.
        path.write_text(json.dumps(fields))
    wlq.load(path)


def seeds(kind):
    if kind == "designs":
        files = (ROOT / "tests/files/stored").glob("*/*.json")
        return [json.dumps(json.loads(path.read_text())) for path in files]
    if kind == "plants":
        return [wlq.examples.SOLAR_PLANT.read_text() + "delay = 0.1\nC = [[1, 0]]\n", SEEDS[-1]]
    loggers = json.loads((ROOT / "tests/tables/loggers.json").read_text())
    return SEEDS + ["\n".join(file["lines"]) for file in loggers.values()]


if __name__ == "__main__":
    kind, folder = sys.argv[1], ROOT / "build" / "fuzz" / sys.argv[1]
    read = {"tables": table, "plants": lambda path, _: read_plant(path), "designs": design}[kind]
    folder.mkdir(parents=True, exist_ok=True)
    for i, text in enumerate(seeds(kind)):
        (folder / f"seed-{i}").write_text(text)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:

        def one(data):
            (path := Path(scratch, "input")).write_bytes(data)
            with suppress(wlq.InputError):
                read(path, len(data))

        limits = ["-timeout=20", "-rss_limit_mb=4096", f"-artifact_prefix={folder}-"]
        atheris.Setup([sys.argv[0], str(folder), *limits, *sys.argv[2:]], one)
        atheris.Fuzz()
