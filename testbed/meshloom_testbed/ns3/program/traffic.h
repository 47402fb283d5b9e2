// Flows, and the label switching that carries them along their planned hops as the agents' tunnels do.
#pragma once

#include "air.h"

#include <ns3/inet-socket-address.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-l3-protocol.h>
#include <ns3/ipv4-static-routing-helper.h>
#include <ns3/socket.h>
#include <ns3/tcp-socket-factory.h>
#include <ns3/virtual-net-device.h>

constexpr uint32_t PAYLOAD_BYTES = 1400;
constexpr uint32_t UDP_IP_BYTES = 28;
constexpr uint32_t LABEL_BYTES = 16;
constexpr uint32_t NO_WAY = UINT32_MAX;
constexpr uint16_t ETHERTYPE_IPV6 = 0x86DD;

// The tunnel's outer header.
struct Label : Header
{
    uint32_t way = 0;
    uint32_t hop = 0;
    uint64_t sentAt = 0;

    TypeId GetInstanceTypeId() const override
    {
        static TypeId id = TypeId("Label").SetParent<Header>();
        return id;
    }

    uint32_t GetSerializedSize() const override
    {
        return LABEL_BYTES;
    }

    void Serialize(Buffer::Iterator at) const override
    {
        at.WriteU32(way);
        at.WriteU32(hop);
        at.WriteU64(sentAt);
    }

    uint32_t Deserialize(Buffer::Iterator at) override
    {
        way = at.ReadU32();
        hop = at.ReadU32();
        sentAt = at.ReadU64();
        return LABEL_BYTES;
    }

    void Print(std::ostream&) const override
    {
    }
};

// One direction of a flow.
struct Way
{
    uint32_t number;
    std::vector<Hop*> hops;
    // Bytes on the air beyond the label and the inner packet.
    uint32_t padding = 0;
    // For TCP, the tunnel at the far end.
    Ptr<VirtualNetDevice> exit;
    std::vector<float> delaysMs;
};

struct Flow
{
    Way* there;
    uint32_t payloadBytes;
    Time interval;
    Ptr<Socket> socket;
    uint64_t sentPackets = 0;
    uint64_t receivedBytes = 0;
};

inline std::deque<Way> ways;
inline std::deque<Flow> flows;

inline void
Forward(Ptr<Packet> packet, const Label& label)
{
    Hop& hop = *ways[label.way].hops[label.hop];
    packet->AddHeader(label);
    hop.counted.offeredBytes += packet->GetSize();
    if (!hop.device->Send(packet, hop.peer, ETHERTYPE_IPV6))
    {
        hop.counted.queueDrops++;
    }
}

inline bool
Enter(Way* way, Ptr<Packet> packet, const Address&, const Address&, uint16_t)
{
    Label label;
    label.way = way->number;
    label.sentAt = Simulator::Now().GetNanoSeconds();
    if (way->exit && way->padding)
    {
        packet->AddPaddingAtEnd(way->padding);
    }
    Forward(packet, label);
    return true;
}

inline bool
OnReceive(Ptr<NetDevice>, Ptr<const Packet> received, uint16_t, const Address&)
{
    Ptr<Packet> packet = received->Copy();
    packet->RemoveAllPacketTags();
    Label label;
    packet->RemoveHeader(label);
    if (label.way == NO_WAY)
    {
        return true;
    }
    Way& way = ways[label.way];
    way.hops[label.hop]->counted.arrivedBytes += received->GetSize();
    if (++label.hop < way.hops.size())
    {
        Forward(packet, label);
        return true;
    }
    way.delaysMs.push_back((Simulator::Now().GetNanoSeconds() - label.sentAt) / 1e6);
    if (way.exit)
    {
        packet->RemoveAtEnd(way.padding);
        Address address = way.exit->GetAddress();
        way.exit->Receive(packet, Ipv4L3Protocol::PROT_NUMBER, address, address, NetDevice::PACKET_HOST);
    }
    return true;
}

inline void
SendProbe(Hop* hop)
{
    Label label;
    label.way = NO_WAY;
    auto packet = Create<Packet>();
    packet->AddHeader(label);
    hop->device->Send(packet, hop->peer, ETHERTYPE_IPV6);
}

// Lets each aggregating hop make its Block Ack agreement in turn, on quiet air, as a running mesh has long
// done. In ns-3 3.37 a hop whose first request is lost in collisions can stay silent for good.
inline void
MakeAgreements()
{
    std::map<Medium*, int> turns;
    Time end;
    for (Radio& radio : radios)
    {
        for (auto [peer, hop] : radio.hops)
        {
            if (radio.device->GetMac()->GetQosSupported())
            {
                Time at = MilliSeconds(3 * ++turns[radio.channel]);
                Simulator::Schedule(at, &SendProbe, hop);
                end = std::max(end, at + MilliSeconds(3));
            }
        }
    }
    if (!end.IsZero())
    {
        Simulator::Stop(end);
        Simulator::Run();
        Agreements::ReleaseHeldFrames();
    }
}

inline void
Emit(Flow* flow)
{
    flow->sentPackets++;
    if (!flow->socket)
    {
        // UDP needs no stack: its headers are only bytes on the air.
        uint32_t bytes = flow->payloadBytes + UDP_IP_BYTES + flow->there->padding;
        Enter(flow->there, Create<Packet>(bytes), Address(), Address(), 0);
    }
    else if (flow->socket->GetTxAvailable() >= flow->payloadBytes)
    {
        flow->socket->Send(Create<Packet>(flow->payloadBytes));
    }
}

// Each packet leaves at a random point of its interval, or flows of equal rate would collide in step.
inline void
Tick(Flow* flow, Time intervalStart)
{
    static auto random = CreateObject<UniformRandomVariable>();
    Emit(flow);
    Time next = intervalStart + flow->interval;
    Time at = next + NanoSeconds(random->GetValue() * flow->interval.GetNanoSeconds());
    Simulator::Schedule(at - Simulator::Now(), &Tick, flow, next);
}

// A host of its own for one end of a TCP flow, whose only interface is the tunnel.
inline Ptr<Socket>
AddTcpEnd(Way& out, Way& in, const char* address)
{
    auto node = CreateObject<Node>();
    in.exit = CreateObject<VirtualNetDevice>();
    in.exit->SetAddress(Mac48Address::Allocate());
    in.exit->SetNeedsArp(false);
    in.exit->SetSendCallback(MakeBoundCallback(&Enter, &out));
    node->AddDevice(in.exit);
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.SetRoutingHelper(Ipv4StaticRoutingHelper());
    stack.Install(node);
    auto ip = node->GetObject<Ipv4>();
    uint32_t interface = ip->AddInterface(in.exit);
    ip->AddAddress(interface, Ipv4InterfaceAddress(address, "255.255.255.0"));
    ip->SetUp(interface);
    return Socket::CreateSocket(node, TcpSocketFactory::GetTypeId());
}

inline void
OnData(Flow* flow, Ptr<Socket> socket)
{
    while (Ptr<Packet> packet = socket->Recv())
    {
        flow->receivedBytes += packet->GetSize();
    }
}

inline void
OnAccept(Flow* flow, Ptr<Socket> socket, const Address&)
{
    socket->SetRecvCallback(MakeBoundCallback(&OnData, flow));
}

inline void
Start(Flow* flow, Way* back)
{
    if (back)
    {
        flow->socket->Connect(InetSocketAddress("10.0.0.2", 9));
    }
    Tick(flow, Simulator::Now());
}

// A flow with a way back is TCP.
inline void
AddFlow(double mbps, Way& there, Way* back)
{
    static auto random = CreateObject<UniformRandomVariable>();
    if (flows.empty())
    {
        MakeAgreements();
    }
    // A slow flow sends small packets, so that a short run has enough of them to measure.
    uint32_t payload = std::clamp(mbps * 1e6 / 8 / 20, 1.0, double(PAYLOAD_BYTES));
    Time interval = Seconds(std::min(payload * 8 / (mbps * 1e6), 0.05));
    Flow& flow = flows.emplace_back(Flow{&there, payload, interval});
    if (back)
    {
        flow.socket = AddTcpEnd(there, *back, "10.0.0.1");
        Ptr<Socket> listener = AddTcpEnd(*back, there, "10.0.0.2");
        listener->Bind(InetSocketAddress(Ipv4Address::GetAny(), 9));
        listener->Listen();
        listener->SetAcceptCallback(MakeNullCallback<bool, Ptr<Socket>, const Address&>(),
                                    MakeBoundCallback(&OnAccept, &flow));
    }
    Simulator::Schedule(Seconds(random->GetValue(0.001, 0.05)), &Start, &flow, back);
}
