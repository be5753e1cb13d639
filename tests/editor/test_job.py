import asyncio
import os
import time

from lambdamu.editor.job import Job


async def settled(job):
    while job.progress:
        await asyncio.sleep(0.01)
    return job.result, job.error and job.error.cause


def test_a_job_holds_only_the_answer_to_its_last_question():
    async def ask():
        job = Job(int, lambda: None)
        job.ask(pow, 2, 3)
        assert await settled(job) == (8, None)
        job.ask(time.sleep, 3600)
        assert job.result is None
        await asyncio.sleep(0.05)
        job.ask(pow, 2, 4)
        assert await settled(job) == (16, None)
        job.ask(os._exit, 1)
        assert "ended from outside" in (await settled(job))[1]
        job.ask(divmod, 1, 0)
        assert "ZeroDivisionError" in (await settled(job))[1]
        job.ask(pow, 2, 5)
        job.cancel()
        assert await settled(job) == (None, None) and job.is_cancelled
        job.start()
        assert await settled(job) == (32, None)
        job.close()

    asyncio.run(ask())
