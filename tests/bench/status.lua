-- For wrk: asks for a job's status every 10 ms on each connection, and prints the p99 in ms.
function delay()
    return 10
end

function done(summary, latency)
    assert(summary.errors.status + summary.errors.timeout == 0, "a status request failed")
    print("p99: " .. latency:percentile(99) / 1000)
end
