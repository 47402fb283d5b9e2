// Runs flows over 802.11 radios in ns-3. It knows nothing of scenarios or of the planner's models.
//
// Input, a line each. Radios, hops and ways are numbered in the order given, from 0. Flows come last.
//   run SEED WARM_UP_S MEASURED_S QUEUE_PACKETS TCP_BUFFER_BYTES
//   radio CHANNEL STANDARD WIDTH_MHZ STREAMS RATE_CONTROL
//   level FROM_RADIO TO_RADIO DBM
//   hop FROM_RADIO TO_RADIO
//   cable MBPS                                  a hop too
//   way TUNNEL_BYTES HOP...
//   udp MBPS WAY
//   tcp MBPS WAY WAY_BACK
// Output: lines of `progress SHARE`, then a line for each flow, hop and radio, as `Report` writes them.

#include "traffic.h"

#include <ns3/data-rate.h>
#include <ns3/queue-size.h>
#include <ns3/queue.h>
#include <ns3/simple-channel.h>
#include <ns3/simple-net-device.h>

#include <iostream>
#include <numeric>
#include <sstream>

static double warmUpSeconds;
static double measuredSeconds;

static void
Configure(std::istream& line)
{
    uint32_t seed, queuePackets, tcpBufferBytes;
    line >> seed >> warmUpSeconds >> measuredSeconds >> queuePackets >> tcpBufferBytes;
    RngSeedManager::SetRun(seed);
    Config::SetDefault("ns3::WifiMacQueue::MaxSize", QueueSizeValue(QueueSize(PACKETS, queuePackets)));
    Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(tcpBufferBytes));
    Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(tcpBufferBytes));
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(PAYLOAD_BYTES));
    // Linux's timers. With ns-3's delayed acknowledgement of 200 ms, flows stall on needless timeouts.
    Config::SetDefault("ns3::TcpSocket::DelAckTimeout", TimeValue(MilliSeconds(40)));
    Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));
    // In a run of seconds, one lost SYN must not look like a starved flow.
    Config::SetDefault("ns3::TcpSocket::ConnTimeout", TimeValue(MilliSeconds(250)));
}

static void
AddCable(double mbps)
{
    auto wire = CreateObject<SimpleChannel>();
    Ptr<SimpleNetDevice> ends[2];
    for (auto& end : ends)
    {
        end = CreateObject<SimpleNetDevice>();
        end->SetAddress(Mac48Address::Allocate());
        end->SetChannel(wire);
        end->SetAttribute("DataRate", DataRateValue(DataRate(std::max(mbps * 1e6, 1.0))));
        CreateObject<Node>()->AddDevice(end);
        end->SetReceiveCallback(MakeCallback(&OnReceive));
    }
    hops.push_back(Hop{ends[0], ends[1]->GetAddress()});
}

static void
Read(const std::string& what, std::istream& line)
{
    size_t from, to;
    double value;
    if (what == "run")
    {
        Configure(line);
    }
    else if (RadioKind kind; what == "radio")
    {
        line >> from >> kind.standard >> kind.widthMhz >> kind.streams >> kind.rateControl;
        AddRadio(kind, from).device->SetReceiveCallback(MakeCallback(&OnReceive));
    }
    else if (what == "level" && line >> from >> to >> value)
    {
        radios.at(from).dbmAt.resize(radios.size(), -1000);
        radios.at(from).dbmAt.at(to) = value;
    }
    else if (what == "hop" && line >> from >> to)
    {
        Hop& hop = hops.emplace_back(Hop{radios.at(from).device, radios.at(to).device->GetAddress(), int(to)});
        radios[from].hops[Mac48Address::ConvertFrom(hop.peer)] = &hop;
    }
    else if (what == "cable" && line >> value)
    {
        AddCable(value);
    }
    else if (uint32_t tunnelBytes; what == "way" && line >> tunnelBytes)
    {
        Way& way = ways.emplace_back(Way{uint32_t(ways.size())});
        way.padding = std::max(tunnelBytes, LABEL_BYTES) - LABEL_BYTES;
        while (line >> from)
        {
            way.hops.push_back(&hops.at(from));
        }
    }
    else if (what == "udp" && line >> value >> from)
    {
        AddFlow(value, ways.at(from), nullptr);
    }
    else
    {
        NS_ABORT_MSG_UNLESS(what == "tcp" && line >> value >> from >> to, "bad input line: " << what);
        AddFlow(value, ways.at(from), &ways.at(to));
    }
}

static void
ResetCounters()
{
    for (Flow& flow : flows)
    {
        flow.sentPackets = flow.receivedBytes = 0;
        flow.there->delaysMs.clear();
    }
    for (Hop& hop : hops)
    {
        hop.counted = {};
    }
    for (Radio& radio : radios)
    {
        radio.sendingSeconds = radio.busySeconds = 0;
    }
}

static void
Report()
{
    for (Flow& flow : flows)
    {
        auto& delays = flow.there->delaysMs;
        std::sort(delays.begin(), delays.end());
        size_t count = delays.size();
        uint64_t received = flow.socket ? flow.receivedBytes : count * flow.payloadBytes;
        std::cout << "flow " << flow.sentPackets * flow.payloadBytes << ' ' << received << ' ' << count << ' '
                  << (count ? std::accumulate(delays.begin(), delays.end(), 0.0) / count : 0) << ' '
                  << (count ? delays[count * 95 / 100] : 0) << '\n';
    }
    for (const Hop& hop : hops)
    {
        const HopCounters& c = hop.counted;
        std::cout << "hop " << c.offeredBytes << ' ' << c.arrivedBytes << ' ' << c.attempts << ' ' << c.failures
                  << ' ' << c.queueDrops << ' ' << c.retryDrops << ' ' << c.airSeconds;
        for (auto [radio, count] : c.collisions)
        {
            std::cout << ' ' << radio << ' ' << count;
        }
        std::cout << '\n';
    }
    for (const Radio& radio : radios)
    {
        std::cout << "radio " << radio.sendingSeconds << ' ' << radio.busySeconds << '\n';
    }
}

static void
PrintProgress(double share)
{
    std::cout << "progress " << share << std::endl;
}

int
main()
{
    Simulator::SetScheduler(ObjectFactory("ns3::PriorityQueueScheduler"));
    for (std::string text; std::getline(std::cin, text);)
    {
        std::istringstream line(text);
        std::string what;
        line >> what;
        Read(what, line);
    }
    double total = warmUpSeconds + measuredSeconds;
    for (int step = 0; step < 100; step++)
    {
        // Writing to a closed pipe also ends this process if its parent has gone.
        Simulator::Schedule(Seconds(total * step / 100), &PrintProgress, step / 100.0);
    }
    Simulator::Schedule(Seconds(warmUpSeconds), &ResetCounters);
    Simulator::Stop(Seconds(total));
    Simulator::Run();
    Report();
    std::cout << "end" << std::endl;
    std::_Exit(0); // Taking the objects apart would only cost time.
}
