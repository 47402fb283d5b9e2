"""The types of the messages' fields, with their limits."""

from typing import Annotated, Literal

from meshloom_schemas import limits
from meshloom_schemas.shapes import Between, Length, Matches

NodeId = Annotated[str, Matches(rf"[^\x00-\x1f\x7f-\x9f]{{1,{limits.MAX_NODE_ID_LENGTH}}}")]
Mac = Annotated[str, Matches(r"[0-9a-f]{2}(?::[0-9a-f]{2}){5}")]
Token = Annotated[str, Matches(r"[0-9A-Za-z-]{0,40}")]
DisplayName = Annotated[str, Matches(rf"[^\x00-\x1f\x7f-\x9f]{{0,{limits.MAX_NODE_ID_LENGTH}}}")]
Prefix = Annotated[str, Matches(r"[0-9a-f:.]{2,45}/[0-9]{1,3}")]
Text = Annotated[str, Length(300)]
Mhz = Annotated[int, Between(1, 100_000)]
Width = Annotated[int, Between(1, 1000)]
Dbm = Annotated[int, Between(-200, 100)]
Mbps = Annotated[float, Between(0, limits.MAX_MBPS)]
Share = Annotated[float, Between(0, 1)]
Metres = Annotated[float, Between(-1e8, 1e8)]
Seconds = Annotated[float, Between(0, 86_400)]
Counter = Annotated[int, Between(0, 2**53)]
Number = Annotated[int, Between(1, 0xFFFF)]
Label = Annotated[int, Between(1, 2**48 - 1)]
Frequencies = Annotated[tuple[Mhz, ...], Length(limits.MAX_FREQUENCIES)]
Prefixes = Annotated[tuple[Prefix, ...], Length(limits.MAX_PREFIXES)]
PortRole = Literal["radio", "wired", "control"]
ForwardingMode = Literal["labels", "srv6"]
Split = Literal["flow", "packet"]
