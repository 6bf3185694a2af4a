"""Where tasks run: a `pool` of threads or a Dask `cluster`; and the `journal` from which a run resumes."""
