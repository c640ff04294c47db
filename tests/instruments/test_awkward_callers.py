"""Counting from signal handlers, finalizers and forked children, each in a process of its own."""

from counting import each
from programs import run_python

every_counter = each(
    "make", ["sc.Counter()", "sc.Counter(sc.Csuros(2**40, bits=64))", "sc.LocalCounter()"]
)


@every_counter
def test_inside_a_signal_handler(make):
    run_python(f"""
        import signal
        import scalable_counters as sc

        counter, handled, taken, events = {make}, [], 0, 0

        def handler(*_):
            counter.inc()
            handled.append(counter.read())
            if len(handled) < 200:
                signal.setitimer(signal.ITIMER_REAL, 1e-4)

        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, 1e-4)
        while len(handled) < 200:
            counter.inc(2)
            counter.read()
            taken += counter.reset().value
            events += 2
        assert taken + counter.value == events + 200
        assert all(reading.exact for reading in handled)
    """)


@every_counter
def test_inside_a_finalizer_in_the_same_garbage_and_at_exit(make):
    done = run_python(f"""
        import gc, os
        import scalable_counters as sc

        class Cycle:
            def __init__(self):
                self.counter, self.cycle = {make}, self

            def __del__(self, write=os.write):
                self.counter.inc()
                self.counter.inc(2)
                write(1, b"%d " % (self.counter.read().value + self.counter.reset().value))

        gc.set_threshold(1)
        for _ in range(100):
            Cycle()
        kept = Cycle()
    """)
    assert (done.stdout.split(), done.stderr) == (["6"] * 101, "")


def test_forked_children_draw_different_numbers():
    done = run_python("""
        import os
        import scalable_counters as sc

        def report():
            counter = sc.Counter(sc.Sampled(0.5))
            print([counter.inc() or counter.state for _ in range(100)], flush=True)

        sc.seed(1)
        for _ in range(3):
            if os.fork() == 0:
                report()
                os._exit(0)
            os.wait()
        report()
        sc.seed(1)
        report()
    """)
    *runs, repeated = done.stdout.splitlines()
    assert len(set(runs)) == 4
    assert repeated == runs[-1]


@every_counter
def test_a_fork_while_other_threads_count(make):
    run_python(f"""
        import os, threading
        import scalable_counters as sc

        counter, stop = {make}, threading.Event()

        def count():
            while not stop.is_set():
                counter.inc()
                counter.inc(2)

        def count_once_in_threads():
            threads = [threading.Thread(target=counter.inc) for _ in range(4)]
            [thread.start() for thread in threads]
            [thread.join() for thread in threads]

        writers = [threading.Thread(target=count, daemon=True) for _ in range(3)]
        [writer.start() for writer in writers]
        for _ in range(5):
            if os.fork() == 0:
                counter.reset()
                counter.inc()
                count_once_in_threads()
                os._exit(counter.value != 5)
            assert os.wait()[1] == 0
        stop.set()
    """)
