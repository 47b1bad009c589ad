-- A job's record and its entries in a shard's index. docs/redis.md has the layout.
-- This file, reads.lua and writes.lua are loaded as one library of functions. Each of those takes a
-- shard's five keys, and as its first argument the time: 0 for Redis's own.

local OK, CREATED, NOT_FOUND, CONFLICT, FULL, JOB_LIMIT, QUEUE_LIMIT, SCHEDULE_LIMIT = 0, 1, 2, 3, 4, 5, 6, 7
local SCHEDULED, RUNNING, SUCCEEDED, FAILED, CANCELLED, EXPIRED = 0, 1, 2, 3, 4, 5
local CANCEL_REQUESTED, PLACEHOLDER, LEASED = 1, 2, 4
local SCHEDULE_QUEUE = '$schedules'
local HEADER, HEADER_SIZE, TIME_SIZE = '<BBI4I8I8I8I8I8I4I4c16I2I2', 74, 15

-- The states that count against the limit on jobs lie together.
local LETTERS = { [SCHEDULED] = 'a', [RUNNING] = 'b', [FAILED] = 'c', [SUCCEEDED] = 'd', [CANCELLED] = 'e', [EXPIRED] = 'f' }

-- These are set anew for each call.
local JOBS, SPECS, INDEX, DEADLINES, META, given_time, queues_seen, gathered

local function now()
    if given_time == 0 then
        local time = redis.call('TIME')
        given_time = time[1] * 1000 + math.floor(time[2] / 1000)
    end
    return given_time
end

local function define(name, flag, body)
    redis.register_function({
        function_name = LIBRARY .. '_' .. name,
        flags = { flag },
        callback = function(keys, args)
            JOBS, SPECS, INDEX, DEADLINES, META = keys[1], keys[2], keys[3], keys[4], keys[5]
            given_time, queues_seen, gathered = tonumber(args[1]), {}, nil
            return body(args, keys)
        end,
    })
end

local function write(command, key, ...)
    if not gathered then
        return redis.call(command, key, ...)
    end
    local words = gathered[command][key] or { command, key }
    gathered[command][key] = words
    for _, word in ipairs({ ... }) do
        words[#words + 1] = word
    end
end

-- Makes the writes of `body` with one command for each key. It must write to no job twice.
local function writing_together(body)
    gathered = { ZREM = {}, HSET = {}, ZADD = {} }
    body()
    for _, command in ipairs({ 'ZREM', 'HSET', 'ZADD' }) do
        for _, words in pairs(gathered[command]) do
            redis.call(unpack(words))
        end
    end
    gathered = nil
end

local function digits(time)
    return string.format('%015d', time)
end

local function has(job, flag)
    return bit.band(job.flags, flag) ~= 0
end

local function decode(id, record)
    local state, flags, attempts, revision, run_at, started_at, finished_at, deadline, timeout, size, receiver,
        queue_size, tags_size, at = struct.unpack(HEADER, record)
    return {
        id = id, state = state, flags = flags, attempts = attempts, revision = revision, run_at = run_at,
        started_at = started_at, finished_at = finished_at, deadline = deadline, timeout = timeout, size = size,
        receiver = receiver, record = record, tags_size = tags_size, queue = record:sub(at, at + queue_size - 1),
    }
end

local function load(id)
    local record = id ~= '' and redis.call('HGET', JOBS, id)
    return record and decode(id, record)
end

-- A queue's version, if it is listed; how far claims have passed over its jobs; whether one waits for room.
local function queue_state(name)
    local state = queues_seen[name]
    if not state then
        local fields = redis.call('HMGET', META, 'version ' .. name, 'frontier ' .. name, 'capped ' .. name)
        state = { version = tonumber(fields[1]), frontier = fields[2], capped = fields[3] }
        state.frontier_time = state.frontier and tonumber(state.frontier:sub(1, TIME_SIZE)) or -1
        queues_seen[name] = state
    end
    return state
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

local function lane_entry(job, place)
    return 'w' .. job.queue .. ' ' .. job.receiver .. ' ' .. place
end

local function entries_of(job)
    if has(job, PLACEHOLDER) then
        return { 'p' .. job.id }
    end
    local ended = job.state > RUNNING
    local place = digits(ended and job.finished_at or job.run_at) .. job.id
    local own = queue_prefix(job.state, job.queue) .. place
    local entries = { own }
    if job.tags_size > 0 then
        local at = HEADER_SIZE + #job.queue
        for tag in job.record:sub(at + 1, at + job.tags_size):gmatch('%Z*%z') do
            entries[#entries + 1] = 't' .. tag .. own
        end
    end
    if ended then
        entries[#entries + 1] = (job.state == FAILED and 'y' or 'x') .. place
    elseif job.state == SCHEDULED and job.run_at <= queue_state(job.queue).frontier_time then
        entries[#entries + 1] = lane_entry(job, place)
    end
    return entries
end

-- Gives 1 if a claim had found the queue at its limit.
local function note_room(queue)
    return queue_state(queue).capped and redis.call('HDEL', META, 'capped ' .. queue) or 0
end

-- The request of a job that was replaced while it ran still counts against its queue's concurrency.
-- Its entry is this, then its deadline and its queue.
local function orphan_prefix(job)
    return string.format('o%s %017d', redis.sha1hex(job.id), job.revision)
end

local function orphans()
    local found = {}
    for i, entry in ipairs(redis.call('ZRANGEBYLEX', INDEX, '[o', '(p')) do
        local deadline, queue = entry:match(' ' .. ('%d'):rep(17) .. '(%d+) (.*)')
        found[i] = { entry = entry, deadline = tonumber(deadline), queue = queue }
    end
    return found
end

local function count_running(queue)
    local running = count(queue_prefix(RUNNING, queue))
    for _, orphan in ipairs(orphans()) do
        running = running + (orphan.queue == queue and 1 or 0)
    end
    return running
end

local function unlink(job)
    write('ZREM', INDEX, unpack(entries_of(job)))
    if job.deadline ~= 0 then
        write('ZREM', DEADLINES, job.id)
    end
    return job.state == RUNNING and note_room(job.queue) or 0
end

local function save(job)
    job.record = struct.pack(HEADER, job.state, job.flags, job.attempts, job.revision, job.run_at, job.started_at,
        job.finished_at, job.deadline, job.timeout, job.size, job.receiver, #job.queue, job.tags_size)
        .. job.record:sub(HEADER_SIZE + 1)
    write('HSET', JOBS, job.id, job.record)
end

-- A revision is the fencing token. It follows the clock too, so that a failover cannot bring one back.
local function link(job, last_revision)
    job.revision = math.max(last_revision + 1, now() * 1000)
    save(job)
    local words = { 'ZADD', INDEX }
    for _, entry in ipairs(entries_of(job)) do
        words[#words + 1] = '0'
        words[#words + 1] = entry
    end
    write(unpack(words))
    if job.deadline ~= 0 then
        write('ZADD', DEADLINES, digits(job.deadline), job.id)
    end
end

local function set_ended(job, state)
    job.state, job.flags, job.started_at, job.finished_at, job.deadline = state, 0, 0, now(), 0
end

local function finish(job, state)
    unlink(job)
    set_ended(job, state)
    link(job, job.revision)
end

local function forget(job)
    unlink(job)
    redis.call('HDEL', JOBS, job.id)
    redis.call('HDEL', SPECS, job.id)
end

local function spec_of(job, brief)
    return brief and '' or redis.call('HGET', SPECS, job.id)
end
