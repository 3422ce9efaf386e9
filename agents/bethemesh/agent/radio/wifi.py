"""What our own radios share: Wi-Fi settings for an intensity, and a byte counter."""

from bethemesh.agent.meter import Airtime
from bethemesh.agent.radio.base import Radio
from bethemesh.agent.radio.counter import ByteCounter
from bethemesh.agent.radio.options import WifiOptions
from bethemesh.dot11.access import Access
from bethemesh.dot11.hostapd import hostapd_values


class WifiRadio(Radio):
    def __init__(self, link: str, hardware: WifiOptions) -> None:
        super().__init__(link, {})
        self.hardware = hardware
        self._counter = ByteCounter(hardware)

    def read(self) -> Airtime | None:
        return self._counter.read()

    def values_of(self, access: Access) -> dict[str, str]:
        """Return the settings under hostapd's names, for whoever sends on the link."""
        sender, etsi = self.hardware.sender, self.hardware.etsi
        if sender == "both":
            return hostapd_values(access, "ap") | hostapd_values(access, "station", etsi)
        return hostapd_values(access, sender, etsi)
