"""Job queues whose jobs last exactly as long as a test wants.

Every job connects to the test's Unix socket, sends its payload as a line of JSON, and waits for a
line in return, which becomes its result. So a test can do anything while a job is under way:

    queue = BullMQ(lab, nodes)
    queue.submit(PAYLOADS)
    queue.start_worker()
    queue.finish(50)
    job = queue.next_job()
    queue.proxy.reload(...)
    job.finish()
    queue.finish(49)
    queue.assert_all_done()
"""

import json
import signal
import socket

from harness import run, wait_until
from harness.waiting import PATIENCE

from .support import PROGRAMS, command, url

PAYLOADS = [{"number": i, "text": f"päyload\r\n{i} " * (i + 1)} for i in range(100)]


def _result_of(payload):
    return f"result {payload['number']}"


class Job:
    """One that a worker has begun."""

    def __init__(self, connection, finished):
        self._connection = connection
        self._finished = finished
        connection.settimeout(PATIENCE)
        with connection.makefile("rb") as lines:
            self.payload = json.loads(lines.readline())

    def finish(self):
        with self._connection:
            self._connection.sendall(f"{_result_of(self.payload)}\n".encode())
        self._finished.append(self.payload)


class Queue:
    """A proxy with the queue's pin on the second node, and an application that uses it.

    `settings` go to the proxy and may replace `pins`.
    """

    program: str
    pin: dict
    environment = ()

    def __init__(self, lab, nodes, **settings):
        self.home = nodes[1]
        settings.setdefault("pins", [{**self.pin, "node": self.home.name}])
        self.proxy = lab.proxy(nodes, **settings)
        self.url = url(self.proxy, self.pin.get("db", 0))
        self._lab = lab
        self._directory = lab.subdirectory("queue")
        self._submitted = []
        self._finished = []
        self._producer = None
        self._workers = []
        self._listener = lab.own(socket.socket(socket.AF_UNIX))
        self._listener.bind(str(self._directory / "jobs.sock"))
        self._listener.listen(len(PAYLOADS))
        self._listener.setblocking(False)
        self._env = ["env", f"REDIS_URL={self.url}", f"JOB_DIRECTORY={self._directory}",
                     f"PYTHONPATH={PROGRAMS}", *self.environment]

    def worker_command(self):
        raise NotImplementedError

    def interrupt(self, worker):
        """Stops a worker without letting it finish its job."""
        raise NotImplementedError

    def submit(self, payloads):
        """Starts a producer, which adds the jobs and waits for their results."""
        self._submitted = payloads
        (self._directory / "payloads.json").write_text(json.dumps(payloads))
        self._producer = self._lab.application(*self._env, *command(self.program), "produce")
        return self._producer

    def start_worker(self, *options):
        worker = self._lab.application(*self._env, *self.worker_command(), *options)
        self._workers.append(worker)
        return worker

    def ask(self, question):
        """Has the program answer through the queue's own API."""
        return json.loads(run(*self._env, *command(self.program), question))

    def next_job(self):
        """Waits until a worker begins a job."""
        def begun():
            try:
                return self._listener.accept()[0]
            except BlockingIOError:
                self._producer.assert_alive()
                self._workers[-1].assert_alive()
                return None

        return Job(self._lab.own(wait_until(begun, "a job begins")), self._finished)

    def finish(self, count):
        for _ in range(count):
            self.next_job().finish()

    def assert_all_done(self):
        """Each job finished once, with its payload, and the producer got each result."""
        assert sorted(self._finished, key=lambda payload: payload["number"]) == self._submitted
        assert self._producer.wait() == 0, self._producer.log()
        results = json.loads((self._directory / "results.json").read_text())
        assert results == [_result_of(payload) for payload in self._submitted]


class RQ(Queue):
    program = "rq_app.py"
    pin = {"prefix": "rq:"}

    def worker_command(self):
        return ["/usr/bin/rq", "worker", "--url", self.url]

    def interrupt(self, worker):
        worker.signal(signal.SIGTERM)
        wait_until(lambda: "Warm shut down" in worker.log(), "the worker has the first signal")
        worker.signal(signal.SIGTERM)
        worker.wait()
        self.ask("expire")


class BullMQ(Queue):
    program = "bullmq.mjs"
    pin = {"prefix": "bull:"}

    def worker_command(self):
        return [*command(self.program), "work"]

    def interrupt(self, worker):
        worker.kill()


class TaggedBullMQ(BullMQ):
    """Kept together by a hash tag, so it is made with `pins=None`."""

    tag = "{bull}"
    environment = (f"QUEUE_PREFIX={tag}",)


class Celery(Queue):
    program = "celery_app.py"
    pin = {"db": 1}

    def worker_command(self):
        # The default is a process for each core, however many there are.
        return ["/usr/bin/python3", "-m", "celery", "--app", "celery_app", "worker",
                "--concurrency", 2]

    def interrupt(self, worker):
        # A worker that is signalled while it hands a job to its pool can hang.
        wait_until(lambda: self.ask("active"), "the worker knows that the job has begun")
        worker.signal(signal.SIGQUIT)
        worker.wait()


class Sidekiq(Queue):
    program = "sidekiq_app.rb"
    pin = {"db": 2}

    def worker_command(self):
        return ["/usr/bin/sidekiq", "--require", PROGRAMS / self.program]

    def interrupt(self, worker):
        worker.signal(signal.SIGTERM)
        worker.wait()
