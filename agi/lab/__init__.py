"""A real Asterisk, SIPp, Redis and the rater on loopback. `agi.lab.lab.Lab` is the way in."""
