"""RQ jobs, of which some fail, are retried or are scheduled, with nothing of shardpack: jobs.py URL ITEMS"""

import logging
import sys
import time
from datetime import timedelta

from redis import Redis
from rq import Queue, Retry, SimpleWorker, get_current_job
from rq.scheduler import RQScheduler

KEPT_SECONDS = 86_400


def square(number: int) -> int:
    job = get_current_job()
    if number % 10 == 0 or (number % 10 == 1 and job.connection.hincrby("attempts", job.id) == 1):
        raise ValueError(number)
    return number * number


def main() -> None:
    logging.disable()
    connection = Redis.from_url(sys.argv[1])
    queue = Queue(connection=connection)
    jobs = [
        queue.enqueue_in(timedelta(seconds=1), "jobs.square", number, result_ttl=KEPT_SECONDS)
        if number % 10 == 2
        else queue.enqueue("jobs.square", number, retry=Retry(max=1), result_ttl=KEPT_SECONDS)
        for number in range(int(sys.argv[2]))
    ]
    scheduled = queue.scheduled_job_registry.count
    scheduler = RQScheduler([queue], connection=connection)
    scheduler.acquire_locks()
    while queue.count or queue.scheduled_job_registry.count:
        SimpleWorker([queue], connection=connection).work(burst=True)
        time.sleep(0.2)
        scheduler.enqueue_scheduled_jobs()
    assert all(job.return_value() == number * number for number, job in enumerate(jobs) if number % 10)
    finished, failed = queue.finished_job_registry.count, queue.failed_job_registry.count
    print(f"finished {finished}, failed {failed}, retried {connection.hlen('attempts')}, scheduled {scheduled}")


if __name__ == "__main__":
    main()
