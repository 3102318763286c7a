from fmbridge.sharing.scheduling.queue import FairQueue


def test_timeouts_do_not_become_the_usual_cost_of_a_job():
    queue = FairQueue()
    assert max(queue.spend(0.5, met_silence=True) for _ in range(20)) < 0.05
    assert max(queue.spend(0.5) for _ in range(20)) == 0.5
