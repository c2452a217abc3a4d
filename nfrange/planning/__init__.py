"""From a job to its plan: the points, their order, the motion and the time. No I/O."""
