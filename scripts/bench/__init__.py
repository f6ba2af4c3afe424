"""The measuring instruments: an accuracy survey, timed workloads beside the peers, and scaling.

With ``scripts`` on the path, any one problem runs alone::

    from bench import ours
    from bench.survey import cases, running
    from bench.workloads import WORKLOADS

    c = cases.case("queue-17")
    answer = running.solve(c.question, rtol=c.rtol, max_memory=c.max_memory).gather()
    print(c.parameters, c.question.errors(answer, c.exact)[0] / c.rtol)
    print(ours.solve(WORKLOADS["many"].build()).timings)
"""
