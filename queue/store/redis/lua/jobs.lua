-- A job's record and its entries in a shard's index. docs/redis.md has the layout.
-- The files of this folder are loaded as one library of functions. Each of those takes a
-- shard's five keys, and as its first argument the time: 0 for Redis's own.

local OK, CREATED, NOT_FOUND, CONFLICT, FULL, JOB_LIMIT, QUEUE_LIMIT, SCHEDULE_LIMIT = 0, 1, 2, 3, 4, 5, 6, 7
local SCHEDULED, RUNNING, SUCCEEDED, FAILED, CANCELLED, EXPIRED = 0, 1, 2, 3, 4, 5
local CANCEL_REQUESTED, PLACEHOLDER, LEASED, OWES_CALLBACK = 1, 2, 4, 8
local UNSORTED_LANE, HOST_LANE, PATTERN_LANE, ENDPOINT_LANE = 0, 1, 3, 5
local RANKING_MARK, SEQUENCE_SIZE = 2, 16
local SCHEDULE_QUEUE = '$schedules'
local HEADER, HEADER_SIZE, TIME_SIZE = '<BBI4I8I8I8I8I8I4I4c16I2I2', 74, 15

-- The states that count against the limit on jobs lie together.
local LETTERS = { [SCHEDULED] = 'a', [RUNNING] = 'b', [FAILED] = 'c', [SUCCEEDED] = 'd', [CANCELLED] = 'e', [EXPIRED] = 'f' }

-- These are set anew for each call.
local JOBS, SPECS, INDEX, DEADLINES, META, given_time, queues_seen, digits_seen, lanes_seen

-- For ranked jobs: those with a key or a priority. flows.lua fills it in.
local flows = {}

local function now()
    if given_time == 0 then
        local time = redis.call('TIME')
        given_time = time[1] * 1000 + math.floor(time[2] / 1000)
    end
    return given_time
end

-- Changes to jobs are gathered, and written with one command of each kind: at the end of the call, or
-- by `write_gathered`. Until then reads do not show them, and no job may be changed a second time.
local old_entries, old_deadlines, new_records, new_entries, new_deadlines = {}, {}, {}, {}, {}

local function gather(list, word, value)
    local size = list.size
    list[size + 1], list[size + 2], list.size = word, value, size + (value and 2 or 1)
end

local function write(command, key, list)
    if list.size > 0 then
        redis.call(command, key, unpack(list, 1, list.size))
        list.size = 0
    end
end

local function write_gathered()
    write('ZREM', INDEX, old_entries)
    write('ZREM', DEADLINES, old_deadlines)
    write('HSET', JOBS, new_records)
    write('ZADD', INDEX, new_entries)
    write('ZADD', DEADLINES, new_deadlines)
end

local function define(name, flag, body)
    redis.register_function({
        function_name = LIBRARY .. '_' .. name,
        flags = { flag },
        callback = function(keys, args)
            JOBS, SPECS, INDEX, DEADLINES, META = keys[1], keys[2], keys[3], keys[4], keys[5]
            given_time, queues_seen, digits_seen, lanes_seen = tonumber(args[1]), {}, {}, {}
            old_entries.size, old_deadlines.size, new_records.size, new_entries.size, new_deadlines.size = 0, 0, 0, 0, 0
            flows.call = nil
            local reply = body(args, keys)
            write_gathered()
            if flows.call then
                flows.finish(reply)
            end
            return reply
        end,
    })
end

local function digits(time)
    local text = digits_seen[time] or string.format('%015d', time)
    digits_seen[time] = text
    return text
end

local function has(job, flag)
    return bit.band(job.flags, flag) ~= 0
end

local function is_ranked(record)
    local queue_size, tags_size = struct.unpack('<I2I2', record, HEADER_SIZE - 3)
    return tags_size > 0 and record:byte(HEADER_SIZE + queue_size + 1) == RANKING_MARK
end

local function decode(id, record)
    local state, flags, attempts, revision, run_at, started_at, finished_at, deadline, timeout, size, route,
        queue_size, tags_size, at = struct.unpack(HEADER, record)
    return {
        id = id, state = state, flags = flags, attempts = attempts, revision = revision, run_at = run_at,
        started_at = started_at, finished_at = finished_at, deadline = deadline, timeout = timeout, size = size,
        route = route, record = record, tags_size = tags_size, lane = false,
        queue = record:sub(at, at + queue_size - 1),
        ranked = tags_size > 0 and is_ranked(record),
    }
end

local function load(id)
    local record = id ~= '' and redis.call('HGET', JOBS, id)
    return record and decode(id, record)
end

-- A queue's version, if it is listed; how far claims have passed over its jobs; whether one waits for room;
-- a time before which none is due; what flows.lua keeps; and the shard's highest forgotten revision.
local function queue_state(name)
    local state = queues_seen[name]
    if not state then
        local fields = redis.call('HMGET', META, 'version ' .. name, 'frontier ' .. name, 'capped ' .. name, 'due ' .. name,
            'ranked ' .. name, 'limits ' .. name, 'sweep ' .. name, 'forgotten')
        state = { version = tonumber(fields[1]), frontier = fields[2], capped = fields[3], due = tonumber(fields[4]),
            ranked = fields[5], limits = fields[6], sweep = fields[7], forgotten = tonumber(fields[8]) or 0 }
        state.frontier_time = state.frontier and tonumber(state.frontier:sub(1, TIME_SIZE)) or -1
        queues_seen[name] = state
    end
    return state
end

-- The index has the queues in the order of these times, for the poll. Without a time, it has no scheduled job.
local function set_due(name, time)
    local state = queue_state(name)
    if state.due then
        redis.call('ZREM', INDEX, 'u' .. digits(state.due) .. name)
    end
    if time then
        redis.call('ZADD', INDEX, 0, 'u' .. digits(time) .. name)
        redis.call('HSET', META, 'due ' .. name, digits(time))
    else
        redis.call('HDEL', META, 'due ' .. name)
    end
    state.due = time
end

-- As in queue/job/scope.c.
local function scope_covers(scope, queue)
    if scope == '' then
        return true
    end
    for stem, star in scope:gmatch('([^,*]*)(%*?)') do
        if queue ~= '' and stem == (star == '' and queue or queue:sub(1, #stem)) then
            return true
        end
    end
    return false
end

local function queue_prefix(state, queue)
    return LETTERS[state] .. queue .. ' '
end

local function count(prefix)
    return redis.call('ZLEXCOUNT', INDEX, '[' .. prefix, '(' .. prefix .. '\255')
end

local function first_from(from, prefix)
    return redis.call('ZRANGEBYLEX', INDEX, '[' .. from, '(' .. prefix .. '\255', 'LIMIT', '0', '1')[1]
end

local function time_in(entry, prefix)
    return tonumber(entry:sub(#prefix + 1, #prefix + TIME_SIZE))
end

-- Lua's own order of strings follows the server's locale.
local function sorts_before(a, b)
    if a.time ~= b.time then
        return a.time < b.time
    end
    for i = 1, #b.id do
        local left, right = a.id:byte(i) or -1, b.id:byte(i)
        if left ~= right then
            return left < right
        end
    end
    return false
end

-- Every scheduled job up to its queue's frontier has one entry in a lane, unless it is ranked. See queue/job/route.h.
local function is_passed(job)
    local state = queue_state(job.queue)
    return job.run_at < state.frontier_time or job.run_at == state.frontier_time
        and not sorts_before({ time = 0, id = state.frontier:sub(TIME_SIZE + 1) }, { time = 0, id = job.id })
end

local function lane_name(route, kind)
    local size = kind >= ENDPOINT_LANE and 15 or kind >= PATTERN_LANE and 11 or kind >= HOST_LANE and 8 or 0
    return route:sub(1, size) .. ('0'):rep(15 - size) .. kind
end

local function lane_prefix(queue, lane)
    return 'w' .. queue .. ' ' .. lane
end

-- A record does not say which lane its job is in, so it leaves all that it could be in.
local function leave_lanes(job)
    local key = job.queue .. job.route .. (job.attempts > 0 and 1 or 0)
    local prefixes = lanes_seen[key]
    if not prefixes then
        local retry, forced = job.attempts > 0 and 1 or 0, job.route:sub(-1) == 'u' and 1 or 0
        prefixes = { UNSORTED_LANE, HOST_LANE + retry, PATTERN_LANE + retry, ENDPOINT_LANE + forced }
        for i, kind in ipairs(prefixes) do
            prefixes[i] = lane_prefix(job.queue, lane_name(job.route, kind))
        end
        lanes_seen[key] = prefixes
    end
    local place = digits(job.run_at) .. job.id
    gather(old_entries, prefixes[1] .. place, prefixes[2] .. place)
    gather(old_entries, prefixes[3] .. place, prefixes[4] .. place)
end

local function each_entry(job, visit)
    if has(job, PLACEHOLDER) then
        return visit('p' .. job.id)
    end
    local state, id = job.state, job.id
    local time = digits(state > RUNNING and job.finished_at or job.run_at)
    local own = queue_prefix(state, job.queue) .. time .. id
    visit(own)
    if job.queue == SCHEDULE_QUEUE then
        visit('$' .. id)
    end
    if job.tags_size > 0 then
        local at = HEADER_SIZE + #job.queue
        for tag in job.record:sub(at + 1, at + job.tags_size):gmatch('%Z*%z') do
            if tag:byte() ~= RANKING_MARK then
                visit('t' .. tag .. own)
            end
        end
    end
    if state > RUNNING then
        visit((state == FAILED and 'y' or 'x') .. time .. id)
    end
end

local function add_entry(entry)
    gather(new_entries, '0', entry)
end

local function remove_entry(entry)
    gather(old_entries, entry)
end

-- Gives 1 if a claim had found the queue at its limit.
local function note_room(queue)
    local state = queue_state(queue)
    local capped = state.capped
    state.capped = false
    return capped and redis.call('HDEL', META, 'capped ' .. queue) or 0
end

-- The request of a job that was replaced while it ran still counts against its queue's concurrency.
-- Its entry is this, then its deadline, its queue, the number of its take and its key.
local function orphan_prefix(job)
    return string.format('o%s %017d', redis.sha1hex(job.id), job.revision)
end

local function orphans(prefix)
    local found = {}
    for i, entry in ipairs(redis.call('ZRANGEBYLEX', INDEX, '[' .. (prefix or 'o'), '(' .. (prefix or 'o') .. '\255')) do
        local deadline, queue, take, key = entry:match(' ' .. ('%d'):rep(17) .. '(%d+) (%S*) ?(%d*) ?(.*)')
        found[i] = { entry = entry, deadline = tonumber(deadline), queue = queue, take = tonumber(take), key = key }
    end
    return found
end

local function remove_orphan(orphan)
    redis.call('ZREM', INDEX, orphan.entry)
    if orphan.key ~= '' then
        flows.end_orphan(orphan)
    end
end

local function count_running(queue)
    local running = count(queue_prefix(RUNNING, queue))
    for _, orphan in ipairs(orphans()) do
        running = running + (orphan.queue == queue and 1 or 0)
    end
    return running
end

local function unlink(job)
    each_entry(job, remove_entry)
    if job.ranked then
        flows.unlink(job)
    elseif job.lane then -- It was found there in this call.
        remove_entry(job.lane .. digits(job.run_at) .. job.id)
    elseif job.state == SCHEDULED and is_passed(job) then
        leave_lanes(job)
    end
    if job.deadline ~= 0 then
        gather(old_deadlines, job.id)
    end
    return job.state == RUNNING and note_room(job.queue) or 0
end

local function save(job)
    job.record = struct.pack(HEADER, job.state, job.flags, job.attempts, job.revision, job.run_at, job.started_at,
        job.finished_at, job.deadline, job.timeout, job.size, job.route, #job.queue, job.tags_size)
        .. job.record:sub(HEADER_SIZE + 1)
    gather(new_records, job.id, job.record)
end

local function ending_name(id, revision)
    return id .. '\0' .. string.format('%017d', revision)
end

-- Before a job's record is overwritten or removed: an ending that owes a callback keeps a copy.
local function set_aside(job)
    if job.state > RUNNING and has(job, OWES_CALLBACK) then
        local name = ending_name(job.id, job.revision)
        redis.call('HSET', META, 'owed ' .. name, job.record, 'owed spec ' .. name, redis.call('HGET', SPECS, job.id))
    end
end

-- A revision is the fencing token. It follows the clock too, so that a failover cannot bring one back.
local function link(job, last_revision)
    job.revision = math.max((last_revision or queue_state(job.queue).forgotten) + 1, now() * 1000)
    save(job)
    each_entry(job, add_entry)
    if job.state > RUNNING and job.flags ~= 0 and has(job, OWES_CALLBACK) then
        add_entry('m' .. ending_name(job.id, job.revision))
    end
    if job.state == SCHEDULED and job.run_at < (queue_state(job.queue).due or math.huge) then
        set_due(job.queue, job.run_at)
    end
    if job.ranked then
        flows.link(job)
    elseif job.state == SCHEDULED and is_passed(job) then
        add_entry(lane_prefix(job.queue, lane_name('', UNSORTED_LANE)) .. digits(job.run_at) .. job.id)
    end
    if job.deadline ~= 0 then
        gather(new_deadlines, digits(job.deadline), job.id)
    end
end

local function set_ended(job, state)
    job.flags = state == EXPIRED and bit.band(job.flags, OWES_CALLBACK) or 0
    job.state, job.started_at, job.finished_at, job.deadline = state, 0, now(), 0
end

local function finish(job, state)
    unlink(job)
    set_ended(job, state)
    link(job, job.revision)
end

-- A new job with its id must not get its revision, which the clock alone would allow for a moment.
local function forget(job)
    if job.revision >= now() * 1000 and job.revision > (tonumber(redis.call('HGET', META, 'forgotten')) or 0) then
        redis.call('HSET', META, 'forgotten', string.format('%017d', job.revision))
    end
    set_aside(job)
    unlink(job)
    redis.call('HDEL', JOBS, job.id)
    redis.call('HDEL', SPECS, job.id)
end

local function spec_of(job, brief)
    return brief and '' or redis.call('HGET', SPECS, job.id)
end

local CHANGES_KEPT = 128

local function change_prefix(number)
    return string.format('v%017d', number)
end

local function change_number(entry)
    return tonumber(entry:sub(2, #change_prefix(0)))
end

-- Tells the poll that a queue is new, changed or gone. The numbers follow the clock, so that none comes
-- back after a failover.
local function log_change(name)
    local last = redis.call('ZREVRANGEBYLEX', INDEX, '(w', '[v', 'LIMIT', 0, 1)[1]
    redis.call('ZADD', INDEX, 0, change_prefix(math.max(last and change_number(last) + 1 or 0, now() * 1000)) .. name)
    if count('v') > CHANGES_KEPT then
        redis.call('ZREM', INDEX, first_from('v', 'v'))
    end
end
