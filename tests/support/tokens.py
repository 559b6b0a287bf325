"""An `oauth_cb` that makes the unsigned tokens which Apache Kafka accepts unless told otherwise."""

import base64
import json
import time


def token(config):
    """`config` is the user's name, and optionally how many seconds a token lasts."""
    user, _, seconds = config.partition(" ")
    now = time.time()
    claims = {"sub": user, "iat": now - 1, "exp": now + float(seconds or 3600)}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    text = ".".join(base64.urlsafe_b64encode(part).decode().rstrip("=") for part in parts)
    return f"{text}.", claims["exp"]


def no_token(_):
    raise OSError("the token service is down")
