"""Bids as the markets' platforms take them. Nothing here sends anything."""

from vppgen.markets.bid_files.choice import FORMATS, check_format, format_warnings
from vppgen.markets.bid_files.regelleistung import regelleistung_files
from vppgen.markets.bid_files.reserve_bid import reserve_bid_xml
from vppgen.markets.bid_files.rungs import Rung

__all__ = [
    "FORMATS",
    "Rung",
    "check_format",
    "format_warnings",
    "regelleistung_files",
    "reserve_bid_xml",
]
