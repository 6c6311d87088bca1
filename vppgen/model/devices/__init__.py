"""The equations of each kind of device, in a file that is named after its table.

Each has a function `add(builder, table) -> Fleet`.
"""
