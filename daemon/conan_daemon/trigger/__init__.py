"""The trigger: what launches a query on the window.

Three things do. Each ends in the engine's answer, by PEEL-DC* or by `auto`, which builds on it.

- A list of suspects is posted to the queries topic. `consumer.py` reads it and `posted.py` answers
  it once, with `history.py` if it starts before the window.
- A watch is due. `watch_requests.py` records a posted query that has a `watch`, and `watches.py`
  looks at it again after each interval.
- The scan finds suspects in the window. `scan.py` posts a dense block to the queries topic like any
  list, and announces a ring as a case. `dismissals.py` records the messages that silence one.

`workers.py` has the threads that solve.

This is the step of the paper's pipeline from suspects to a query. There, specialists name S and T
(Section 1, Figure 1), or Spade finds the suspects, which are split into S and T by their net flow,
with k a fifth of their number (Section 8.1, "Query Formulation"). We keep that split and that k as
defaults, and depart from the paper in three ways:

- The paper queries a fixed network. Ours changes, so a posted query first waits until the window
  has the payments that came before it. Watches and the scan's schedule are our own.
- We do not run Spade. The scan peels the window anew each time, by the three metrics that the paper
  uses with Spade (DG, DW and FD), or looks for rings of relays, which the paper does not.
- The split counts only the payments that lie on routes between suspects.
"""
