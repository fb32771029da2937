"""The theory beside a curve: its information limit, its outage probability and the channel's bounds."""
