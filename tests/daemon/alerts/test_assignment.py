import random

from confluent_kafka import TopicPartition

from conan_daemon.alerts.assignment import Assignment


def test_each_query_is_answered_once_however_often_its_partition_moves():
    for seed in range(50):
        rng, committed, answered = random.Random(seed), TopicPartition("t", 0, 0), []
        while committed.offset < 60:
            assignment = Assignment("t", 0, committed)
            end = rng.randint(committed.offset, 60)
            waiting = list(filter(assignment.read, range(committed.offset, end)))
            for offset in rng.sample(waiting, rng.randint(0, len(waiting))):
                committed = assignment.commit_with([offset])
                assignment.answered(offset)
                answered.append(offset)
        assert sorted(answered) == list(range(60))


def test_queries_written_after_a_cut_are_not_taken_for_answered():
    assignment = Assignment("t", 0, TopicPartition("t", 0, 500))
    assert all(map(assignment.read, range(300, 303)))
    assert assignment.commit_with([300]).offset == 301


def test_the_first_format_of_a_commits_metadata():
    committed = TopicPartition("t", 0, 10, "answered-1:eJyLNtJRMI4FAAT1AWo=")
    assert list(filter(Assignment("t", 0, committed).read, range(10, 17))) == [10, 12, 15, 16]
