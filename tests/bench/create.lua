-- For wrk: creates jobs with random UUIDs, due on scattered seconds from a day ahead.
-- Arguments: how many jobs, the payload's size, and perhaps one time for them all.
-- It exits once they are all answered.
local wanted, payload, run_at
local answered = 0
local ffi = require("ffi")
ffi.cdef("typedef struct { long s, ns; } moment; int clock_gettime(int, moment *);")

local function seconds()
    local now = ffi.new("moment")
    ffi.C.clock_gettime(1, now)
    return tonumber(now.s) + tonumber(now.ns) / 1e9
end

local began

function init(args)
    wanted = tonumber(args[1])
    payload = '"' .. string.rep("x", tonumber(args[2]) - 2) .. '"'
    run_at = args[3] and '"run_at":' .. args[3]
    began = seconds()
end

function request()
    local r = math.random
    local body = string.format(
        '{"id":"%08x-%04x-%04x-%04x-%06x%06x","url":"http://127.0.0.1:9000/",%s,"payload":%s}',
        r(0, 0x7fffffff), r(0, 0xffff), r(0, 0xffff), r(0, 0xffff), r(0, 0xffffff), r(0, 0xffffff),
        run_at or '"delay":' .. r(86400, 30 * 86400), payload)
    return "POST /v1/jobs HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: " .. #body .. "\r\n\r\n" .. body
end

function response(status, _, body)
    if status ~= 201 then
        io.stderr:write("a create got " .. status .. ": " .. body .. "\n")
        os.exit(1)
    end
    answered = answered + 1
    if answered == wanted then
        print("per second: " .. answered / (seconds() - began))
        os.exit(0)
    end
end
