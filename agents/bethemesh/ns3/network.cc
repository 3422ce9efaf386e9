// Saturated 802.11n links on a conflict graph, driven by one command a line on standard input.
//
//   network LINKS MCS WIDTH_MHZ CONTROL_MBPS PACKET_BYTES SEED
//
//   hear LINK OTHER...     from now on, these links and no others hear LINK
//   set LINK CW CW_MAX AIFSN FRAMES AGGREGATE_BYTES TXOP_US RTS     and start sending
//   stop LINK              send only what is already queued
//   advance MICROSECONDS   answered by one line: the packets that each link delivered meanwhile
//
// Links count from 0. Each has its own sender and receiver, and is silent until it is set.

#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/node-container.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/qos-txop.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-mpdu.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-channel.h>
#include <ns3/yans-wifi-helper.h>
#include <ns3/yans-wifi-phy.h>

#include <deque>
#include <iostream>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

using namespace ns3;

namespace {

// Every signal arrives equally strong: far above the noise, and fatal to any that it overlaps.
constexpr double SIGNAL_DBM = -45;
constexpr uint16_t EXPERIMENTAL_ETHERTYPE = 0x88B5;
constexpr uint32_t NO_RTS = 65535;

class Link {
  public:
    Link(const NetDeviceContainer& ends, uint32_t packetBytes)
        : m_sender(DynamicCast<WifiNetDevice>(ends.Get(0))),
          m_receiver(DynamicCast<WifiNetDevice>(ends.Get(1))),
          m_txop(m_sender->GetMac()->GetQosTxop(AC_BE)),
          m_packetBytes(packetBytes) {
        m_receiver->SetReceiveCallback(MakeCallback(&Link::Received, this));
        m_sender->GetMac()->TraceConnectWithoutContext("DroppedMpdu",
                                                       MakeCallback(&Link::Dropped, this));
        SetHearers({});
    }

    // Each radio has a channel that holds only its hearers, so a frame costs O(degree).
    void SetHearers(const std::vector<Link*>& others) {
        for (auto [from, peer] : {std::pair{m_sender, m_receiver}, {m_receiver, m_sender}}) {
            auto loss = CreateObject<FixedRssLossModel>();
            loss->SetRss(SIGNAL_DBM);
            auto channel = CreateObject<YansWifiChannel>();
            channel->SetPropagationLossModel(loss);
            channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
            Phy(from)->SetChannel(channel);
            channel->Add(Phy(peer));
            for (Link* other : others) {
                channel->Add(Phy(other->m_sender));
                channel->Add(Phy(other->m_receiver));
            }
        }
    }

    void Set(std::istream& words) {
        uint32_t cw, cwMax, aifsn, frames, aggregateBytes, txopUs, rts;
        words >> cw >> cwMax >> aifsn >> frames >> aggregateBytes >> txopUs >> rts;
        NS_ABORT_MSG_IF(!words, "set takes eight numbers");
        m_txop->SetMinCw(cw);
        m_txop->SetMaxCw(cwMax);
        m_txop->SetAifsn(aifsn);
        m_txop->SetTxopLimit(MicroSeconds(txopUs));
        m_sender->GetMac()->SetAttribute("BE_MaxAmpduSize", UintegerValue(aggregateBytes));
        m_sender->GetRemoteStationManager()->SetRtsCtsThreshold(rts ? 0 : NO_RTS);
        // Packets in flight count as queued, so a full aggregate must wait behind them.
        m_backlog = 2 * frames + 1;
        Simulator::ScheduleNow(&Link::TopUp, this);
    }

    void Stop() { m_backlog = 0; }

    void Send() {
        m_sender->Send(Create<Packet>(m_packetBytes), m_receiver->GetAddress(),
                       EXPERIMENTAL_ETHERTYPE);
    }

    uint64_t TakeDelivered() { return std::exchange(m_delivered, 0); }

  private:
    static Ptr<YansWifiPhy> Phy(Ptr<WifiNetDevice> device) {
        return DynamicCast<YansWifiPhy>(device->GetPhy());
    }

    void TopUp() {
        for (auto n = m_txop->GetWifiMacQueue()->GetNPackets(); n < m_backlog; ++n) {
            Send();
        }
    }

    bool Received(Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address&) {
        ++m_delivered;
        TopUp();
        return true;
    }

    // The queue is being changed while it reports a drop.
    void Dropped(WifiMacDropReason, Ptr<const WifiMpdu>) {
        Simulator::ScheduleNow(&Link::TopUp, this);
    }

    Ptr<WifiNetDevice> m_sender, m_receiver;
    Ptr<QosTxop> m_txop;
    uint32_t m_packetBytes;
    uint32_t m_backlog = 0;
    uint64_t m_delivered = 0;
};

void Advance(Time duration) {
    Simulator::Stop(duration);
    Simulator::Run();
}

std::deque<Link> MakeLinks(int count, int mcs, int widthMhz, int controlMbps, int packetBytes) {
    // A starved link must keep its packets, or it would stop contending.
    Config::SetDefault("ns3::WifiMacQueue::MaxDelay", TimeValue(Hours(24)));
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211n);
    wifi.SetRemoteStationManager(
        "ns3::ConstantRateWifiManager", "DataMode", StringValue("HtMcs" + std::to_string(mcs)),
        "ControlMode", StringValue("OfdmRate" + std::to_string(controlMbps) + "Mbps"));
    YansWifiPhyHelper phy;
    phy.Set("ChannelSettings", StringValue("{0, " + std::to_string(widthMhz) + ", BAND_5GHZ, 0}"));
    UintegerValue streams(1 + mcs / 8);
    phy.Set("Antennas", streams);
    phy.Set("MaxSupportedTxSpatialStreams", streams);
    phy.Set("MaxSupportedRxSpatialStreams", streams);
    phy.SetChannel(CreateObject<YansWifiChannel>());
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(true));

    std::deque<Link> links;
    int64_t stream = 0;
    for (int k = 0; k < count; ++k) {
        NodeContainer nodes(2);
        for (auto node = nodes.Begin(); node != nodes.End(); ++node) {
            (*node)->AggregateObject(CreateObject<ConstantPositionMobilityModel>());
        }
        NetDeviceContainer ends = wifi.Install(phy, mac, nodes);
        stream += wifi.AssignStreams(ends, stream);
        links.emplace_back(ends, packetBytes);
    }

    // Each link agrees on block acknowledgements while it still has the air to itself.
    for (Link& link : links) {
        Simulator::ScheduleNow(&Link::Send, &link);
        Simulator::ScheduleNow(&Link::Send, &link);
    }
    Advance(MilliSeconds(50));
    for (Link& link : links) {
        link.TakeDelivered();
    }
    return links;
}

void Obey(const std::string& line, std::deque<Link>& links) {
    std::istringstream words(line);
    std::string command;
    uint64_t number;
    NS_ABORT_MSG_IF(!(words >> command >> number), "cannot read: " << line);
    if (command == "advance") {
        Advance(MicroSeconds(number));
        for (Link& link : links) {
            std::cout << link.TakeDelivered() << ' ';
        }
        std::cout << std::endl;
    } else if (command == "hear") {
        std::vector<Link*> others;
        for (size_t other; words >> other;) {
            others.push_back(&links.at(other));
        }
        links.at(number).SetHearers(others);
    } else if (command == "set") {
        links.at(number).Set(words);
    } else if (command == "stop") {
        links.at(number).Stop();
    } else {
        NS_ABORT_MSG("no such command: " << line);
    }
}

} // namespace

int main(int argc, char** argv) {
    NS_ABORT_MSG_IF(argc != 7, "usage: LINKS MCS WIDTH_MHZ CONTROL_MBPS PACKET_BYTES SEED");
    RngSeedManager::SetRun(std::stoull(argv[6]));
    auto links = MakeLinks(std::stoi(argv[1]), std::stoi(argv[2]), std::stoi(argv[3]),
                           std::stoi(argv[4]), std::stoi(argv[5]));
    for (std::string line; std::getline(std::cin, line);) {
        Obey(line, links);
    }
    Simulator::Destroy();
}
