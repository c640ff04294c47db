"""Python and C++ sharing a counter, a gauge and a histogram. From this folder:

c++ -std=c++17 -O2 worker.cpp -o worker $(scalable-counters config)
python main.py ./worker
"""

import os
import subprocess
import sys

import scalable_counters as sc


def main(program: str) -> None:
    name = f"jobs-{os.getpid()}"
    pool = sc.Pool(name)
    try:
        jobs = pool.counter("jobs_total", sc.Exact())
        threads = pool.gauge("threads", combine="sum")
        sizes = pool.histogram("job_bytes", scheme=sc.PerCPU())
        threads.set(1)
        with subprocess.Popen([program, name], stdin=subprocess.PIPE) as worker:
            for job in range(500_000):
                jobs.inc()
                sizes.observe(1 + job % 1000)
        # Leaving that block closed the worker's input, so it has printed a snapshot and ended.
        if worker.returncode != 0:
            sys.exit("the worker failed")
        print(f"jobs: {jobs.value}")
        print(f"threads, now that the worker has gone: {threads.value:g}")
        print(f"median bytes: {sizes.read().quantile(0.5):.0f}")
    finally:
        pool.unlink()  # a named pool otherwise stays until a reboot


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "./worker")
