"""Writes the settings: as JSON, as a table, and for each radio as hostapd and OpenWrt take them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bethemesh.dot11.hardware import Hardware
from bethemesh.dot11.hostapd import hostapd_values
from bethemesh.errors import counted, quote
from bethemesh.pages.report.wifi import goodput_plot
from bethemesh.runfolder.files import write_stored
from bethemesh.runfolder.spreadsheet import write_csv
from bethemesh.runfolder.wifi import FILE, WifiLink, WifiRadio, WifiResult, read_wifi
from bethemesh.tuning.settings import access_of


def write_files(result: WifiResult) -> None:
    folder = Path(result.folder)
    # A served network may have lost radios since it was last tuned.
    earlier = read_wifi(folder)
    gone = {k.file for k in earlier.radios} - {k.file for k in result.radios} if earlier else set()
    for kind, suffix, lines in (("hostapd", "conf", _hostapd), ("openwrt", "uci", _openwrt)):
        (folder / kind).mkdir(exist_ok=True)
        for path in list((folder / kind).glob(f"*.{suffix}")):
            if path.stem in gone:
                path.unlink()
        for radio in result.radios:
            text = "\n".join([*_heading(radio), *lines(radio, result.hardware), ""])
            (folder / kind / f"{radio.file}.{suffix}").write_text(text, encoding="utf-8")
    rows = [_row(link) for link in result.links]
    write_csv(folder / "wifi.csv", list(rows[0]), (row.values() for row in rows))
    if plot := goodput_plot(result):
        for format, content in plot.files(["png", "pdf"]).items():
            (folder / f"wifi.{format}").write_bytes(content)
    write_stored(folder / FILE, result)


def _row(link: WifiLink) -> dict[str, Any]:
    measured = {f"goodput_{name}": value for name, value in link.goodput or ()}
    return link.model_dump(exclude={"neighbors", "goodput"}) | measured


def _heading(radio: WifiRadio) -> Iterator[str]:
    # quote() leaves no line break in an id, so an id cannot end its comment.
    yield (
        f"# Radio {quote(radio.id)}: intensity {radio.rounded_r:.2f}, "
        f"with {counted(radio.frames, 'packet')} a transmission."
    )
    for link, share in radio.shares.items():
        part = f", which should get {share:.1%} of its airtime" if len(radio.shares) > 1 else ""
        yield f"# It sends on link {quote(link)}{part}."


def _hostapd(radio: WifiRadio, hardware: Hardware) -> Iterator[str]:
    yield "# Append these lines to its hostapd.conf, and restart hostapd."
    yield from _assignments(hostapd_values(access_of(radio)))
    yield from _as_station(radio, hardware, "#{}")


def _openwrt(radio: WifiRadio, hardware: Hardware) -> Iterator[str]:
    form = "\tlist hostapd_options '{}'"
    values = hostapd_values(access_of(radio))
    yield "# Put these lines in its wifi-device section of /etc/config/wireless, and run `wifi`."
    yield from map(form.format, _assignments(values))
    yield "# In 802.11ac mode OpenWrt writes a burst of its own, which this replaces."
    yield f"\toption tx_burst '{values['tx_queue_data2_burst']}'"
    yield from _as_station(radio, hardware, f"#{form}")


def _as_station(radio: WifiRadio, hardware: Hardware, form: str) -> Iterator[str]:
    if len(radio.shares) > 1:
        return  # A station has one access point, and so one link.
    values = hostapd_values(access_of(radio), "station", hardware.etsi)
    yield ""
    yield "# If this radio is a station, turn its RTS on, and give its access point these instead."
    yield "# They then hold for every station of that access point."
    yield from map(form.format, _assignments(values))


def _assignments(values: dict[str, str]) -> list[str]:
    return [f"{name}={value}" for name, value in values.items()]
