-- Finding jobs: by id, and in order.

-- Nothing else runs in Redis during a call. So one that goes through the queues stops after this many
-- searches, and gives a cursor to go on from: '' at the start, and again at the end.
local CALL_SEARCHES = 128

-- A source is the entries with one prefix, between two bounds. False at its end.
local function advance(source, descending)
    source.at = source.at + 1
    if source.at > #source.entries and not source.drained then
        source.entries, source.at = redis.call(descending and 'ZREVRANGEBYLEX' or 'ZRANGEBYLEX', INDEX,
            source.from, source.to, 'LIMIT', 0, source.chunk), 1
        source.drained = #source.entries < source.chunk
        source.from = '(' .. (source.entries[#source.entries] or '')
        source.chunk = math.min(2 * source.chunk, 1000)
    end
    local entry = source.entries[source.at]
    if entry then
        source.time, source.id = time_in(entry, source.prefix), entry:sub(#source.prefix + TIME_SIZE + 1)
    end
    return entry ~= nil
end

-- Bounds are a ( or [ and what follows the prefix.
local function new_source(prefix, from, to)
    local function bound(given)
        return given:sub(1, 1) .. prefix .. given:sub(2)
    end
    return { prefix = prefix, from = bound(from), to = bound(to), entries = {}, at = 0 }
end

-- The first ids of all the sources together. It ends with the first that is past `latest`.
-- Also gives the source of each.
local function merge(sources, descending, limit, latest)
    local heap = {}
    local function sink(at)
        while 2 * at <= #heap do
            local child = 2 * at
            if child < #heap and sorts_before(heap[child + 1], heap[child]) ~= descending then
                child = child + 1
            end
            if sorts_before(heap[child], heap[at]) == descending then
                return
            end
            heap[at], heap[child], at = heap[child], heap[at], child
        end
    end
    for _, source in ipairs(sources) do
        source.chunk = math.min(math.ceil(limit / #sources) + 1, 1000)
        heap[#heap + 1] = advance(source, descending) and source or nil
    end
    for at = math.floor(#heap / 2), 1, -1 do
        sink(at)
    end
    local ids, origins = {}, {}
    while heap[1] and #ids < limit do
        origins[#ids + 1], ids[#ids + 1] = heap[1], heap[1].id
        if heap[1].time > latest then
            break
        end
        if not advance(heap[1], descending) then
            heap[1] = heap[#heap]
            heap[#heap] = nil
        end
        sink(1)
    end
    return ids, origins
end

local function records_of(ids)
    local records = ids[1] and redis.call('HMGET', JOBS, unpack(ids, 1, math.min(#ids, 1000))) or {}
    for from = 1001, #ids, 1000 do
        for i, record in ipairs(redis.call('HMGET', JOBS, unpack(ids, from, math.min(from + 999, #ids)))) do
            records[from + i - 1] = record
        end
    end
    return records
end

local function add_headers(reply, ids)
    local size = #reply
    for i, record in ipairs(records_of(ids)) do
        reply[size + 2 * i - 1], reply[size + 2 * i] = ids[i], record:sub(1, HEADER_SIZE)
    end
    return reply
end

local function rank(queue, time, id)
    local prefix = queue_prefix(SCHEDULED, queue)
    return redis.call('ZLEXCOUNT', INDEX, '[' .. prefix, '(' .. prefix .. digits(time) .. id)
end

local function job_ahead(job)
    return job.ranked and job.state == SCHEDULED and flows.job_ahead(job) or ''
end

-- The details of these two are the job ahead of it in its key, and its rank in its queue.
define('get', 'no-writes', function(args)
    local job = load(args[2])
    if not job then
        return { NOT_FOUND, 0 }
    end
    return { OK, 0, job.record, spec_of(job), job_ahead(job), job.state == SCHEDULED and rank(job.queue, job.run_at, job.id) or -1 }
end)

define('look_up', 'no-writes', function(args)
    local job = load(args[2])
    return job and { OK, 0, job.record, spec_of(job), job_ahead(job) } or { NOT_FOUND, 0 }
end)

define('rank', 'no-writes', function(args)
    return rank(args[2], tonumber(args[3]), args[4])
end)

define('fetch', 'no-writes', function(args)
    local reply = {}
    for i = 2, #args do
        reply[#reply + 1] = redis.call('HGET', JOBS, args[i])
        reply[#reply + 1] = redis.call('HGET', SPECS, args[i])
    end
    return reply
end)

-- Gives the cursor, which is a state and a queue, and the first jobs of the sources that it has passed.
define('range', 'no-writes', function(args)
    local queue, tag, states, descending, cursor = args[2], args[3], tonumber(args[4]), args[5] == '1', args[10]
    local scope, sources, searches = args[9], {}, 0
    local function reply(next_cursor)
        return add_headers({ next_cursor }, (merge(sources, descending, tonumber(args[8]), math.huge)))
    end
    local first_state = tonumber(cursor:sub(1, 1)) or SCHEDULED
    for state = first_state, EXPIRED do
        local prefix = (tag ~= '' and 't' .. tag .. '\0' or '') .. LETTERS[state]
        local wanted = states == 0 or bit.band(states, 2 ^ state) ~= 0
        if wanted and queue ~= '' and scope_covers(scope, queue) then
            sources[#sources + 1] = new_source(prefix .. queue .. ' ', args[6], args[7])
        end
        local entry = wanted and queue == '' and first_from(prefix .. (state == first_state and cursor:sub(2) or ''), prefix)
        while entry do
            local name = entry:sub(#prefix + 1, entry:find(' ', #prefix + 1, true) - 1)
            if searches >= CALL_SEARCHES then
                return reply(state .. name)
            end
            local taken = name ~= SCHEDULE_QUEUE and scope_covers(scope, name)
            sources[#sources + 1] = taken and new_source(prefix .. name .. ' ', args[6], args[7]) or nil
            searches = searches + (taken and 2 or 1)
            entry = first_from(prefix .. name .. '!', prefix)
        end
    end
    return reply('')
end)

define('schedules', 'no-writes', function(args)
    local ids = redis.call('ZRANGEBYLEX', INDEX, '($' .. args[2], '(%', 'LIMIT', 0, args[3])
    for i, entry in ipairs(ids) do
        ids[i] = entry:sub(2)
    end
    return add_headers({}, ids)
end)

define('scan', 'no-writes', function(args)
    local page = redis.call('HSCAN', JOBS, args[2], 'COUNT', args[3])
    local reply = { page[1] }
    for i = 1, #page[2], 2 do
        if page[2][i] ~= '' then
            reply[#reply + 1] = page[2][i]
            reply[#reply + 1] = page[2][i + 1]:sub(1, HEADER_SIZE)
        end
    end
    return reply
end)

-- Gives the cursor, which is a place in the index, and a step's number and count for each one found.
define('timeline', 'no-writes', function(args)
    local only, from, to, step = args[2], tonumber(args[3]), tonumber(args[4]), tonumber(args[5])
    local within = only ~= '' and queue_prefix(SCHEDULED, only) or LETTERS[SCHEDULED]
    local reply = { args[7] ~= '' and args[7] or within }
    for _ = 1, CALL_SEARCHES do
        local entry = first_from(reply[1], within)
        if not entry then
            reply[1] = ''
            break
        end
        local prefix = entry:sub(1, (entry:find(' ', 1, true)))
        local time = time_in(entry, prefix)
        if time >= to or (only == '' and prefix == queue_prefix(SCHEDULED, SCHEDULE_QUEUE))
            or not scope_covers(args[6], prefix:sub(2, -2)) then
            reply[1] = prefix .. '\255'
        elseif time < from then
            reply[1] = prefix .. digits(from)
        else
            local number = math.floor((time - from) / step)
            reply[1] = prefix .. digits(math.min(from + (number + 1) * step, to))
            reply[#reply + 1] = number
            reply[#reply + 1] = redis.call('ZLEXCOUNT', INDEX, '[' .. entry, '(' .. reply[1])
        end
    end
    return reply
end)

-- Gives for each queue its name, version, first due time (or -1),
-- settings and counts. The last two are only filled in if they are asked for. Unless one queue is
-- named, it gives so many of those whose names sort after a given one.
define('queues', 'no-writes', function(args)
    local only, with_settings, with_counts = args[2], args[3] == '1', args[4] == '1'
    local reply = {}
    local from, to = only ~= '' and '[q' .. only or '(q' .. args[5], only ~= '' and '[q' .. only or '(r'
    for _, entry in ipairs(redis.call('ZRANGEBYLEX', INDEX, from, to, 'LIMIT', 0, args[6])) do
        local name = entry:sub(2)
        local prefix = queue_prefix(SCHEDULED, name)
        local first = first_from(prefix, prefix)
        local row = { name, tonumber(redis.call('HGET', META, 'version ' .. name)),
            first and time_in(first, prefix) or -1,
            with_settings and redis.call('HGET', META, 'settings ' .. name) or '' }
        for state = SCHEDULED, EXPIRED do
            row[#row + 1] = with_counts and count(queue_prefix(state, name)) or 0
        end
        reply[#reply + 1] = row
    end
    return reply
end)

-- How many members a command on named sets would go through.
local function set_work(keys, kind, a, b, offset, limit)
    if kind == 'ZCOUNT' or kind == 'ZLEXCOUNT' then
        local left = offset >= 0 and math.max(redis.call(kind, keys[1], a, b) - offset, 0) or 0
        return limit >= 0 and math.min(left, limit) or left
    end
    local size, sum, least, found = redis.call('ZCARD', keys[1]), 0, math.huge, 0
    if kind == 'ranks' then
        a, b = tonumber(a), tonumber(b)
        return math.min(b < 0 and b + size or b, size - 1) - math.max(a < 0 and a + size or a, 0) + 1
    end
    for i = 1, offset do
        local each = redis.call('ZCARD', keys[i])
        sum, least, found = sum + each, math.min(least, each), found > 0 and found or each
    end
    local passes = math.max(offset - 1, 1)
    local work = { sum = sum, least = least * passes, first = size * passes,
        some = limit >= 0 and math.min(found, limit) or found > 0 and -limit or 0 }
    return work[kind]
end

-- Nil if Redis does not tell, as some managed services do not.
local function memory_of(key, samples)
    local bytes = redis.pcall('MEMORY', 'USAGE', key, 'SAMPLES', samples)
    return type(bytes) ~= 'table' and (bytes or 0) or nil
end

-- Judged by a sample of the members, less what Redis keeps about each.
local function reply_size(keys, members)
    local mean = 0
    for _, key in ipairs(members > 64 and keys or {}) do
        local bytes = memory_of(key, 64)
        mean = math.max(mean, bytes and bytes / math.max(redis.call('ZCARD', key), 1) - 200
            or #table.concat(redis.call('ZRANDMEMBER', key, -16)) / 16)
    end
    return mean * members
end

-- Runs the command from the tenth argument on, unless it is too much work.
local function run_guarded(args, keys)
    local work, removes = set_work(keys, args[5], args[6], args[7], tonumber(args[8]), tonumber(args[9])), args[4] == '1'
    if work > tonumber(args[2]) and not (removes and work == redis.call('ZCARD', keys[1])) then
        return redis.error_reply('TOOMANY members')
    elseif not removes and reply_size(keys, work) > tonumber(args[3]) then
        return redis.error_reply('TOOLARGE reply')
    end
    return redis.call(unpack(args, 10))
end

define('set_shrink', 'allow-oom', run_guarded)
define('set_store', nil, run_guarded)
