"""A network's model over every hour.

`parameters` says what may change from hour to hour, and `streamed` hands that to the solver with the model of
a few snapshots. What cannot be streamed is built `whole`. Both give solved `stretches` for the `accounts`.
"""
