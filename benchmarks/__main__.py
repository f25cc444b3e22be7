"""Run each benchmark in a process of its own, and print its figures as a Markdown table."""

import os
import subprocess
import sys
from pathlib import Path

names = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if path.stem != "harness")
if unknown := set(sys.argv[1:]) - set(names):
    sys.exit(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
failed = False
for name in sys.argv[1:] or names:
    print(f"\n### {name}\n\n| Figure | Measured | Goal |\n|---|---|---|", flush=True)
    failed |= (
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=os.environ | threads).returncode != 0
    )
sys.exit(failed)
