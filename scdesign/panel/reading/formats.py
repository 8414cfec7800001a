"""The kinds of file that are not read, so that each can be named for what it is."""

import re
from zipfile import ZipFile

_EXPORT = "Export the table from it as CSV, Parquet or a Stata file."
_UNPACK = "Unpack it, and give the file that it holds."
_SAVE = "Save the table as a plain .xlsx workbook or as CSV."

# Each kind's first bytes.
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": ("an old .xls workbook, or an encrypted Office file", _SAVE),
    rb"\$FL[23]@": ("an SPSS file", _EXPORT),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS data set", _EXPORT),
    rb"HEADER RECORD\*{7}": ("a SAS transport file", _EXPORT),
    rb"RD[ABX][23]\n|[BX]\n\0\0\0[\x02\x03]": ("an R data file (.RData or .rds)", _EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"New MicroTSP Workfile": ("an EViews workfile", _EXPORT),
    rb"ARROW1\0|FEA1\0": ("an Arrow (Feather) file", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"\0\x01\0\0Standard (Jet|ACE)": ("an Access database", _EXPORT),
    rb"%PDF-": ("a PDF document", _SAVE),
    rb"\x89PNG": ("a PNG image", _SAVE),
    rb"\xff\xd8\xff": ("a JPEG image", _SAVE),
    rb"GIF8[79]a": ("a GIF image", _SAVE),
    rb"BZh[1-9]1AY": ("a bzip2 archive", _UNPACK),
    rb"\xfd7zXZ": ("an xz archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"(?s).{257}ustar(\0|  \0)": ("a tar archive", _UNPACK),
}
# Documents that are zip archives, by a file that each holds.
_DOCUMENTS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "META-INF/manifest.xml": "an OpenDocument file, such as .ods",
    "Index/Document.iwa": "an Apple Numbers file",
}
_STRICT = b"purl.oclc.org/ooxml"
_STRICT_WITHIN = 4096  # bytes: the workbook's first tag names its standard


def refuse_by_signature(data: bytes, path: str) -> None:
    """Raise if the first bytes are those of a format that is not read."""
    for signature, (kind, remedy) in _SIGNATURES.items():
        if re.match(signature, data):
            raise ValueError(f"{path} is {kind}. {remedy}")


def is_workbook(archive: ZipFile, path: str) -> bool:
    """Whether a zip archive is an .xlsx workbook. Any other kind of document is refused."""
    members = archive.namelist()
    for member, kind in _DOCUMENTS.items():
        if member in members:
            raise ValueError(f"{path} is {kind}. {_SAVE}")
    if "xl/workbook.xml" in members:
        with archive.open("xl/workbook.xml") as workbook:
            if _STRICT in workbook.read(_STRICT_WITHIN):
                raise ValueError(
                    f"{path} is a Strict Open XML workbook. In Excel, save it again with the "
                    "type 'Excel Workbook', or as CSV."
                )
    return "[Content_Types].xml" in members
