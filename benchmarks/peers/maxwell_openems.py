"""A pulse in a box with openEMS, in float32. Prints one line of JSON.

Stepping is timed by openEMS itself, and the rest of its run counts as set-up. On the graded mesh
all cells differ, so that it cannot compress its coefficients. The open case has eight absorbing
layers on every side, and a lossy block in the middle.
"""

import argparse
import json
import random
import re
import resource
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

MODEL = """\
<openEMS>
  <FDTD NumberOfTimesteps="{steps}" endCriteria="1e-30" f_max="3e10">
    <Excitation Type="0" f0="1.5e10" fc="1.5e10"/>
    <BoundaryCond {walls}/>
  </FDTD>
  <ContinuousStructure CoordSystem="0">
    <RectilinearGrid DeltaUnit="1e-3" CoordSystem="0">
      <XLines>{0}</XLines> <YLines>{1}</YLines> <ZLines>{2}</ZLines>
    </RectilinearGrid>
    <Properties>{block}
      <Excitation Name="pulse" Type="0" Excite="0,0,1">
        <Primitives>
          <Box Priority="0">
            <P1 X="{low}" Y="{low}" Z="{low}"/> <P2 X="{high}" Y="{high}" Z="{high}"/>
          </Box>
        </Primitives>
      </Excitation>
    </Properties>
  </ContinuousStructure>
</openEMS>
"""
BLOCK = """
      <Material Name="block">
        <Property Epsilon="4" Kappa="0.01"/>
        <Primitives>
          <Box Priority="0"><P1 X="{0}" Y="{0}" Z="{0}"/> <P2 X="{1}" Y="{1}" Z="{1}"/></Box>
        </Primitives>
      </Material>"""
JITTER = {"uniform": 0.0, "graded": 0.1, "open": 0.0}


def model(case: str, edge: int, steps: int) -> str:
    shift = random.Random(0).uniform
    lines = [
        ",".join(str(line + JITTER[case] * shift(-1, 1)) for line in range(edge + 1)) for _ in "xyz"
    ]
    kind = "PML_8" if case == "open" else "PEC"
    walls = " ".join(f'{axis}{end}="{kind}"' for axis in "xyz" for end in ("min", "max"))
    block = BLOCK.format(edge * 35 // 100, edge * 65 // 100) if case == "open" else ""
    source = {"low": edge // 2 - 1, "high": edge // 2 + 1}
    return MODEL.format(*lines, steps=steps, walls=walls, block=block, **source)


def measure(case: str, edge: int, steps: int, threads: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "box.xml").write_text(model(case, edge, steps))
        command = ["openEMS", "box.xml", "--engine=multithreaded", f"--numThreads={threads}"]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=folder, text=True, capture_output=True)
        seconds = time.perf_counter() - started
    report = re.search(r"Time for (\d+) iterations with \S+ cells : (\S+) sec", done.stdout)
    if done.returncode or not report:
        raise SystemExit(done.stdout + done.stderr)
    return {
        "updates": edge**3 * int(report[1]),
        "stepping": float(report[2]),
        "set_up": seconds - float(report[2]),
        "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=JITTER)
    parser.add_argument("--edge", type=int, default=160, help="cells along each edge")
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--threads", type=int, default=2)
    print(json.dumps(measure(**vars(parser.parse_args()))))


if __name__ == "__main__":
    main()
