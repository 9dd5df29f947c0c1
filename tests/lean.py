"""A worker's preload. Its children then load only what their model needs, and not all that most models do."""

from rscc.execution import session

session.warm_host = session.Host
