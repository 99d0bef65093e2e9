"""Logged charge and edges against the simulator's own count, in real time over loopback.

python -m benchmarks.charge
"""

import json
import subprocess
import sys
import tempfile
from itertools import accumulate
from pathlib import Path
from typing import Any

from benchmarks.bench_side import source_apart

CELL = "cell: {metal: Cu, area: 1 cm2, voltage_limit: 10 V}\n"


def run_fabctl(steps: str, address: str, more_instruments: str = "") -> dict[str, Any]:
    """A real run from the command line, with its log and its guardian."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "recipe.yaml").write_text(CELL + steps)
        source = f'  source: {{driver: keithley-2400, address: "{address}"}}\n'
        Path(folder, "bench.yaml").write_text(f"instruments:\n{source}{more_instruments}")
        command = "run recipe.yaml --bench bench.yaml --sample bench --yes --json --lab ."
        done = subprocess.run(
            [sys.executable, "-m", "fabctl", *command.split()],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return json.loads(done.stdout)


def pulses(pairs: int, long_s: float, short_s: float) -> str:
    return f"""steps:
      - repeat:
          times: {pairs}
          steps:
            - deposit: {{current: 40 mA, duration: {long_s} s}}
            - deposit: {{current: 400 mA, duration: {short_s} s}}
    """


def edge_errors_ms(edges_s: list[float], durations_s: list[float]) -> list[float]:
    planned_s = accumulate(durations_s, initial=edges_s[0])
    return [1e3 * (seen - planned) for seen, planned in zip(edges_s, planned_s, strict=True)]


def main() -> None:
    print("40 steps of 0.75 s and 0.25 s, 10 ms reads")
    for weak in (False, True):
        with source_apart(weak) as seen:
            summary = run_fabctl(pulses(20, 0.75, 0.25), seen.address)
        errors_ms = edge_errors_ms(seen.edges_s, [0.75, 0.25] * 20)
        print(
            f"  source {'2 % low' if weak else 'true':8} counted {seen.charge_C:.5f} C, "
            f"log off by {100 * (summary['charge_C'] / seen.charge_C - 1):+.4f} %; "
            f"last edge {errors_ms[-1]:+.2f} ms, worst {max(errors_ms, key=abs):+.2f} ms"
        )
    print("a step that ends on 2 C, at 400 mA")
    for weak in (False, True):
        with source_apart(weak) as seen:
            run_fabctl("steps: [deposit: {current: 400 mA, charge: 2 C}]", seen.address)
        overshoot_pct = 100 * (seen.charge_C / 2 - 1)
        print(f"  source {'2 % low' if weak else 'true':8} overshoot {overshoot_pct:+.4f} %")


if __name__ == "__main__":
    main()
