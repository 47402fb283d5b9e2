// Radios on their channels, and the counters of each radio and each hop.
#pragma once

#include <ns3/constant-position-mobility-model.h>
#include <ns3/core-module.h>
#include <ns3/ht-frame-exchange-manager.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/qos-txop.h>
#include <ns3/recipient-block-ack-agreement.h>
#include <ns3/wifi-mac-helper.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-phy.h>
#include <ns3/wifi-psdu.h>
#include <ns3/yans-wifi-channel.h>
#include <ns3/yans-wifi-helper.h>

#include <deque>
#include <map>
#include <vector>

using namespace ns3;

struct HopCounters
{
    uint64_t offeredBytes = 0;
    uint64_t arrivedBytes = 0;
    uint64_t attempts = 0;
    uint64_t failures = 0;
    uint64_t queueDrops = 0;
    uint64_t retryDrops = 0;
    double airSeconds = 0;
    // Failures, by the radio that was strongest at the receiver during the frame.
    std::map<int, uint64_t> collisions;
};

// One direction between two radios, or along a cable.
struct Hop
{
    Ptr<NetDevice> device;
    Address peer;
    int receiver = -1;
    HopCounters counted;
};

struct Frame
{
    int sender;
    Time start;
    Time end;
};

struct Medium
{
    Ptr<YansWifiChannel> yans;
    std::deque<Frame> recent;
};

struct Radio
{
    int number;
    Ptr<WifiNetDevice> device;
    Medium* channel;
    std::map<Mac48Address, Hop*> hops;
    std::vector<double> dbmAt;
    Frame lastData{};
    // How many of its packets can still fail. ns-3 also reports the failures of other frames.
    size_t unanswered = 0;
    double sendingSeconds = 0;
    double busySeconds = 0;

    double LevelAt(size_t other) const
    {
        return other < dbmAt.size() ? dbmAt[other] : -1000;
    }
};

inline std::deque<Radio> radios;
inline std::deque<Hop> hops;
inline std::map<int, Medium> channels;

// Received levels come from a table. A radio's x coordinate is its number in that table.
class TableLoss : public PropagationLossModel
{
    double DoCalcRxPower(double, Ptr<MobilityModel> from, Ptr<MobilityModel> to) const override
    {
        return radios[from->GetPosition().x].LevelAt(to->GetPosition().x);
    }

    int64_t DoAssignStreams(int64_t) override
    {
        return 0;
    }
};

class FixedDelay : public PropagationDelayModel
{
    Time GetDelay(Ptr<MobilityModel>, Ptr<MobilityModel>) const override
    {
        return NanoSeconds(200);
    }

    int64_t DoAssignStreams(int64_t) override
    {
        return 0;
    }
};

// ns-3 3.37 starts a Block Ack agreement at the recipient only once its response is acknowledged. If that
// acknowledgement is lost, the originator sends aggregates all the same, and ns-3 crashes on them.
struct Agreements : HtFrameExchangeManager
{
    static void StartPending(const Radio& radio)
    {
        auto& manager = dynamic_cast<HtFrameExchangeManager&>(*radio.device->GetMac()->GetFrameExchangeManager());
        auto& pending = manager.*&Agreements::m_pendingAgreements;
        (manager.*&Agreements::m_agreements).insert(pending.begin(), pending.end());
    }

    // ns-3 has no reorder timeout, so frames behind one that the sender gave up on can wait for good.
    // Linux releases them after 100 ms.
    static void ReleaseHeldFrames()
    {
        for (Radio& radio : radios)
        {
            auto mac = radio.device->GetMac();
            for (auto [peer, hop] : radio.hops)
            {
                auto receiver = radios[hop->receiver].device->GetMac()->GetFrameExchangeManager();
                auto& agreements = dynamic_cast<HtFrameExchangeManager&>(*receiver).*&Agreements::m_agreements;
                auto found = agreements.find({mac->GetAddress(), 0});
                if (found != agreements.end() && mac->GetQosTxop(AC_BE)->GetBaAgreementEstablished(peer, 0))
                {
                    found->second.NotifyReceivedBar(mac->GetQosTxop(AC_BE)->GetBaStartingSequence(peer, 0));
                }
            }
        }
        Simulator::Schedule(MilliSeconds(100), &ReleaseHeldFrames);
    }
};

inline void
OnTransmit(Radio* radio, WifiConstPsduMap psdus, WifiTxVector vector, double)
{
    static const Time remembered = MilliSeconds(12); // Twice the longest frame.
    Time now = Simulator::Now();
    Time duration = WifiPhy::CalculateTxDuration(psdus, vector, WIFI_PHY_BAND_5GHZ);
    Frame frame{radio->number, now, now + duration};
    auto& recent = radio->channel->recent;
    while (!recent.empty() && recent.front().end < now - remembered)
    {
        recent.pop_front();
    }
    recent.push_back(frame);

    const WifiPsdu& psdu = *psdus.begin()->second;
    const WifiMacHeader& header = psdu.GetHeader(0);
    if (header.IsAction())
    {
        Agreements::StartPending(*radio);
    }
    radio->unanswered = header.IsData() ? psdu.GetNMpdus() : 0;
    if (header.IsData())
    {
        radio->lastData = frame;
        HopCounters& counted = radio->hops.at(psdu.GetAddr1())->counted;
        counted.attempts += psdu.GetNMpdus();
        counted.airSeconds += duration.GetSeconds();
    }
}

inline void
OnFailure(Radio* radio, Mac48Address peer)
{
    if (!radio->unanswered)
    {
        return;
    }
    radio->unanswered--;
    Hop& hop = *radio->hops.at(peer);
    hop.counted.failures++;
    int strongest = -1;
    double strongestDbm = -101; // ns-3 ignores anything weaker.
    for (const Frame& frame : radio->channel->recent)
    {
        bool overlaps = frame.start < radio->lastData.end && frame.end > radio->lastData.start;
        double dbm = frame.sender == hop.receiver ? 0 : radios[frame.sender].LevelAt(hop.receiver);
        if (overlaps && frame.sender != radio->number && dbm > strongestDbm)
        {
            strongest = frame.sender;
            strongestDbm = dbm;
        }
    }
    if (strongest >= 0)
    {
        hop.counted.collisions[strongest]++;
    }
}

inline void
OnDrop(Radio* radio, WifiMacDropReason reason, Ptr<const WifiMpdu> mpdu)
{
    if (mpdu->GetHeader().IsData())
    {
        HopCounters& counted = radio->hops.at(mpdu->GetHeader().GetAddr1())->counted;
        (reason == WIFI_MAC_DROP_REACHED_RETRY_LIMIT ? counted.retryDrops : counted.queueDrops)++;
    }
}

inline void
OnState(Radio* radio, Time, Time duration, WifiPhyState state)
{
    radio->sendingSeconds += state == WifiPhyState::TX ? duration.GetSeconds() : 0;
    radio->busySeconds += state != WifiPhyState::IDLE ? duration.GetSeconds() : 0;
}

struct RadioKind
{
    std::string standard; // a, n or ac
    int widthMhz;
    int streams;
    std::string rateControl; // ideal or minstrel
};

inline Radio&
AddRadio(const RadioKind& kind, int channelNumber)
{
    Medium& channel = channels[channelNumber];
    if (!channel.yans)
    {
        channel.yans = CreateObject<YansWifiChannel>();
        channel.yans->SetPropagationLossModel(CreateObject<TableLoss>());
        channel.yans->SetPropagationDelayModel(CreateObject<FixedDelay>());
    }
    bool legacy = kind.standard == "a";
    WifiHelper wifi;
    wifi.SetStandard(legacy ? WIFI_STANDARD_80211a
                            : kind.standard == "n" ? WIFI_STANDARD_80211n : WIFI_STANDARD_80211ac);
    wifi.SetRemoteStationManager(kind.rateControl == "ideal" ? "ns3::IdealWifiManager"
                                 : legacy                    ? "ns3::MinstrelWifiManager"
                                                             : "ns3::MinstrelHtWifiManager");
    YansWifiPhyHelper phy;
    phy.SetChannel(channel.yans);
    // Each channel is a medium of its own, so all can have the default number for their width.
    phy.Set("ChannelSettings", StringValue("{0, " + std::to_string(kind.widthMhz) + ", BAND_5GHZ, 0}"));
    for (auto name : {"Antennas", "MaxSupportedTxSpatialStreams", "MaxSupportedRxSpatialStreams"})
    {
        phy.Set(name, UintegerValue(kind.streams));
    }
    // By default ns-3 ignores preambles under -82 dBm, where real radios still hold links.
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(-90));
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(!legacy));

    int number = radios.size();
    auto node = CreateObject<Node>();
    auto place = CreateObject<ConstantPositionMobilityModel>();
    place->SetPosition(Vector(number, 0, 0));
    node->AggregateObject(place);
    auto device = DynamicCast<WifiNetDevice>(wifi.Install(phy, mac, node).Get(0));
    Radio& radio = radios.emplace_back(Radio{number, device, &channel});

    auto trace = [&radio](auto source, const char* name, auto handler) {
        NS_ABORT_MSG_UNLESS(source->TraceConnectWithoutContext(name, MakeBoundCallback(handler, &radio)),
                            "this ns-3 has no trace " << name);
    };
    trace(device->GetPhy(), "PhyTxPsduBegin", &OnTransmit);
    trace(device->GetPhy()->GetState(), "State", &OnState);
    trace(device->GetRemoteStationManager(), "MacTxDataFailed", &OnFailure);
    trace(device->GetMac(), "DroppedMpdu", &OnDrop);
    return radio;
}
