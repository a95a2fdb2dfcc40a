"""Tables of data, as people and spreadsheets save them."""

from sbmlsens.model.formats.tables.sheet import Sheet, read_sheet

__all__ = ["Sheet", "read_sheet"]
