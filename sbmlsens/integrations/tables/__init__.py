"""Tables of data, as people and spreadsheets save them."""

from sbmlsens.integrations.tables.sheet import Sheet, read_sheet

__all__ = ["Sheet", "read_sheet"]
