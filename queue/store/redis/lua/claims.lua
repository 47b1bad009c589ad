-- Taking or parking the jobs that a peek has found. queue/store/redis/claims.c says how a pass goes.

local PARKED_AT_ONCE = 1500

-- Moves the frontier over due jobs. Those that `lanes` names go there, and others up to the last of them
-- are unsorted. Beyond that one, it goes on for as long as `alike` has a lane for a job's route.
local function pass_over(queue, lanes, alike, last_id)
    local prefix, from = queue_prefix(SCHEDULED, queue), past_frontier(queue)
    local entries = redis.call('ZRANGEBYLEX', INDEX, from:sub(1, 1) .. prefix .. from:sub(2),
        '(' .. prefix .. digits(now() + 1), 'LIMIT', 0, next(alike) and PARKED_AT_ONCE or PARKED_AT_ONCE / 2)
    local passed, rest, has_ranked = 0, {}, queue_state(queue).ranked
    for i, entry in ipairs(entries) do
        local id = entry:sub(#prefix + TIME_SIZE + 1)
        if last_id then
            if lanes[id] or not has_ranked or not is_ranked(redis.call('HGET', JOBS, id)) then
                add_entry((lanes[id] or lane_prefix(queue, lane_name('', UNSORTED_LANE))) .. entry:sub(#prefix + 1))
            end
            passed, last_id = i, id ~= last_id and last_id
        elseif next(alike) then
            rest[#rest + 1] = id
        end
    end
    for _, record in ipairs(records_of(rest)) do
        local lane = alike[record:sub(HEADER_SIZE - 19, HEADER_SIZE - 4)]
        if not lane or has_ranked and is_ranked(record) then
            break
        end
        passed = passed + 1
        add_entry(lane .. entries[passed]:sub(#prefix + 1))
    end
    if passed > 0 then
        redis.call('HSET', META, 'frontier ' .. queue, entries[passed]:sub(#prefix + 1))
    end
end

-- Takes the id, revision, route and new kind of lane of each job, in order. One that has changed stays.
define('park', 'allow-oom', function(args)
    local queue, ids, lanes, alike, last_id = args[2], {}, {}, {}, nil
    for i = 3, #args, 4 do
        ids[#ids + 1] = args[i]
    end
    for i, record in ipairs(records_of(ids)) do
        local job, route, kind = record and decode(ids[i], record), args[4 * i + 1], tonumber(args[4 * i + 2])
        if job and job.state == SCHEDULED and job.revision == tonumber(args[4 * i]) and job.run_at <= now() then
            if job.route ~= route then
                job.route = route
                save(job)
            end
            local lane = lane_prefix(queue, lane_name(route, kind))
            if job.ranked then
                flows.park(job, kind)
            elseif is_passed(job) then
                leave_lanes(job)
                add_entry(lane .. digits(job.run_at) .. job.id)
            else
                lanes[job.id], alike[route], last_id = lane, kind == ENDPOINT_LANE and lane or nil, job.id
            end
        end
    end
    if last_id then
        pass_over(queue, lanes, alike, last_id)
    end
    return {}
end)

-- Gives a due job's new record, or false if it has expired or its key holds it. It trusts no index with the job's state.
local function take(job, number, lease, margin)
    if job.state ~= SCHEDULED then
        return false
    elseif job.deadline ~= 0 and now() > job.deadline then
        finish(job, EXPIRED)
        return false
    elseif job.ranked and not flows.start(job) then
        return false
    end
    unlink(job)
    job.state, job.flags, job.attempts, job.started_at = RUNNING, lease > 0 and LEASED or 0, job.attempts + 1, now()
    job.finished_at, job.deadline = number, now() + (lease > 0 and lease or job.timeout + margin)
    link(job, job.revision)
    return job.record
end

-- A node of layout 1 can still change a queue, and logs nothing. So this sees to it that the next poll tells.
local function has_newer_settings(queue, version)
    local newer = (queue_state(queue).version or 0) > version
    if newer then
        log_change(queue)
    end
    return newer
end

-- Claims jobs that are still at the revisions given. Gives 0, and takes none, if the queue has newer
-- settings than the caller knows, the caller's turn is over or the take is void; else 1, and each job's
-- record and spec.
define('take', 'allow-oom', function(args)
    local version, lease, margin, turn_end = tonumber(args[3]), tonumber(args[4]), tonumber(args[5]), tonumber(args[6])
    local number = tonumber(args[8])
    if has_newer_settings(args[2], version) or (turn_end ~= 0 and now() > turn_end) or is_void(args[7], number) then
        return { 0 }
    end
    local reply = { 1 }
    for first = 9, #args, 200 do
        local ids = {}
        for i = first, math.min(first + 199, #args), 2 do
            ids[#ids + 1] = args[i]
        end
        local records, specs = records_of(ids), redis.call('HMGET', SPECS, unpack(ids))
        for i, id in ipairs(ids) do
            local job = records[i] and decode(id, records[i])
            local record = job and job.revision == tonumber(args[first + 2 * i - 1]) and job.run_at <= now()
                and take(job, number, lease, margin)
            reply[first + 2 * i - 9], reply[first + 2 * i - 8] = record, record and specs[i]
        end
        write_gathered()
    end
    return reply
end)

-- Claims a queue's first jobs, for as long as they are due, have one route, and no ranked job may go first.
-- Gives 0, and takes none, if the queue has newer settings than the caller knows or the take is void. Else gives 2 if another
-- such job follows and 1 if not, and then each job's id, record and spec.
define('take_streak', 'allow-oom', function(args)
    local queue, margin, route, limit, bytes = args[2], tonumber(args[4]), args[5], tonumber(args[6]), tonumber(args[7])
    local number = tonumber(args[9])
    if has_newer_settings(queue, tonumber(args[3])) or is_void(args[8], number) then
        return { 0 }
    end
    local due_flows = {}
    if queue_state(queue).ranked then
        list_flows(queue, args, 10, 1, due_flows)
    end
    if due_flows[1] or queue_state(queue).sweep then
        return { 1 }
    end
    local ids, origins = merge(open_sources(queue, args, 10), false, limit + 1, now())
    local reply, taken = { 1 }, 0
    for i, record in ipairs(records_of(ids)) do
        local job = decode(ids[i], record)
        if job.route ~= route or job.run_at > now() or job.ranked then
            break
        elseif i > limit or bytes <= 0 then
            reply[1] = 2
            break
        end
        job.lane = origins[i].kind and origins[i].prefix
        reply[3 * i - 1], reply[3 * i], reply[3 * i + 1] = job.id, take(job, number, 0, margin), false
        taken, bytes = i, bytes - job.size
    end
    for i, spec in ipairs(taken > 0 and redis.call('HMGET', SPECS, unpack(ids, 1, taken)) or {}) do
        reply[3 * i + 1] = reply[3 * i] and spec
    end
    return reply
end)

-- One node at a time has the turn to claim from a queue with limits. It is kept in the first shard.
-- Gives the end of the turn (0 if another has it), how many may start, and else how long until one may.
define('begin_turn', 'allow-oom', function(args)
    local queue, gap, length, catch_up = args[2], tonumber(args[3]), tonumber(args[4]), tonumber(args[5])
    local turn_end, _, _, last = load_turn(queue)
    last = math.min(last, now() + 1)
    if turn_end >= now() and turn_end <= now() + length or is_void(args[6], tonumber(args[7])) then
        return { 0, 0, 0 }
    elseif gap > 0 and last + gap >= now() + 1 then
        return { now(), 0, math.floor(last + gap) - now() }
    end
    local first = now() - (last + gap) <= catch_up and last + gap or now()
    redis.call('HSET', META, 'turn ' .. queue, string.format('%d %s %s', now() + length, args[7], args[3]), 'pace ' .. queue, first)
    return { now() + length, gap > 0 and math.ceil((now() + 1 - first) / gap) or -1, 0 }
end)

-- Takes the queue, the node, the turn's number, and how many jobs it started.
define('end_turn', 'allow-oom', function(args)
    end_turn(args[2], tonumber(args[4]), tonumber(args[5]))
    return 0
end)
